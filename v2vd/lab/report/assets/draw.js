// Builds elements. Text only ever becomes a text node, so nothing from a trace can be taken for markup.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const fill = (element, ...children) => element.replaceChildren(...present(children));

const group = (kind, ...children) => svg("g", { class: kind }, children);
const label = (kind, x, y, text) => svg("text", { class: kind, x, y }, text);
const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
const rect = (kind, x, y, width, height, rx = 0) =>
  svg("rect", { class: kind, x, y, width: Math.max(width, 0), height: Math.max(height, 0), rx });
const outline = (points) =>
  points.map(([x, y], n) => `${n ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

function star(x, y, radius) {
  const points = Array.from({ length: 16 }, (_, n) => {
    const reach = n % 2 ? radius / 2 : radius;
    return [x + reach * Math.sin((n * Math.PI) / 8), y + reach * Math.cos((n * Math.PI) / 8)];
  });
  return svg("path", { class: "impact", d: `${outline(points)}z` });
}

const measurer = document.createElement("canvas").getContext("2d");
measurer.font = `600 11px ${getComputedStyle(document.body).fontFamily}`;
const widthOf = (text) => measurer.measureText(text).width;

/** The first of the texts that fits whole. A label is never cut: the legend and the pointer tell the rest. */
const fitting = (room, ...texts) => texts.find((text) => text && widthOf(text) <= room) ?? "";

/** The smallest of 1, 2, 5, 10, 20 and so on that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((n) => n * power).find((step) => step >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(10)));
}

/** Wrap a drawing so that it is made again only when one of its arguments changes. */
function onChange(draw) {
  let last = null;
  return (...values) => {
    if (last?.every((value, n) => value === values[n])) return;
    last = values;
    draw(...values);
  };
}
