// Which part of the ground the map shows, and the wheel, the fingers and the keys that change that.

const MAP_ZOOM = 1.5;
const PAN_PIXELS = 80;
const DRAG_PIXELS = 5; // a pointer that moves less has clicked

class View {
  zoom = 1; // against the ground's own frame
  moved = null; // the centre, once it is not that of the ground's own frame
  following = false;

  /** `limits` are the least zoom, and the most pixels to a metre. */
  constructor(limits, changed) {
    Object.assign(this, { limits, changed });
  }

  frameOn(home) {
    Object.assign(this, { home, width: home.width, height: home.height });
  }

  get scale() {
    return this.home.scale * this.zoom;
  }

  get centre() {
    return this.moved ?? this.home.centre;
  }

  get isHome() {
    return this.zoom === 1 && !this.moved;
  }

  place = ([x, y]) => [
    this.width / 2 + (x - this.centre[0]) * this.scale,
    this.height / 2 - (y - this.centre[1]) * this.scale,
  ];

  /** Whether a point on the ground is in sight, or less than `margin` pixels out of it. */
  shows(point, margin = 0) {
    const [x, y] = this.place(point);
    return x > -margin && x < this.width + margin && y > -margin && y < this.height + margin;
  }

  #shift(right, down) {
    this.moved = [this.centre[0] + right / this.scale, this.centre[1] - down / this.scale];
  }

  pan(right, down) {
    this.following = false;
    this.#shift(right, down);
    this.changed();
  }

  /** What is under the pixel `at` stays there. */
  zoomBy(factor, at = null) {
    const [right, down] = at && !this.following ? [at[0] - this.width / 2, at[1] - this.height / 2] : [0, 0];
    this.#shift(right, down);
    this.zoom = clamp(this.zoom * factor, this.limits[0], Math.max(this.limits[1] / this.home.scale, 1));
    this.#shift(-right, -down);
    this.changed();
  }

  goHome() {
    Object.assign(this, { zoom: 1, moved: null, following: false });
    this.changed();
  }

  toggleFollowing() {
    this.following = !this.following;
    this.changed();
  }
}

/** One pointer drags and two pinch. `clicked` gets the element on which a pointer came down and stayed. */
function steers(figure, view, clicked) {
  const pointers = new Map();
  let pressed = null;
  const pixelOf = ({ clientX, clientY }) => {
    const { left, top } = figure.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  figure.onpointerdown = (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, pixelOf(event));
    pressed = pointers.size === 1 ? event.target : null;
    figure.setPointerCapture(event.pointerId);
  };
  figure.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), pixelOf(event)];
    if (!before || (pressed && distance(before, now) < DRAG_PIXELS)) return;
    const other = [...pointers.values()].find((pixel) => pixel !== before);
    pointers.set(event.pointerId, now);
    pressed = null;
    if (other) view.zoomBy(distance(other, now) / distance(other, before) || 1, other);
    else view.pan(before[0] - now[0], before[1] - now[1]);
  };
  figure.onpointerup = figure.onpointercancel = (event) => {
    if (pointers.delete(event.pointerId) && pressed && event.type === "pointerup")
      clicked(pressed, pixelOf(event));
    pressed = null;
  };
  const wheel = (event) => {
    event.preventDefault();
    view.zoomBy(MAP_ZOOM ** -clamp(event.deltaY / (event.deltaMode ? 3 : 100), -2, 2), pixelOf(event));
  };
  figure.addEventListener("wheel", wheel, { passive: false });

  const actions = new Map([
    ["ArrowLeft", () => view.pan(-PAN_PIXELS, 0)],
    ["ArrowRight", () => view.pan(PAN_PIXELS, 0)],
    ["ArrowUp", () => view.pan(0, -PAN_PIXELS)],
    ["ArrowDown", () => view.pan(0, PAN_PIXELS)],
    ["+", (byId("map-in").onclick = () => view.zoomBy(MAP_ZOOM))],
    ["=", () => view.zoomBy(MAP_ZOOM)],
    ["-", (byId("map-out").onclick = () => view.zoomBy(1 / MAP_ZOOM))],
  ]);
  figure.onkeydown = (event) => {
    if (!actions.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    event.stopPropagation(); // elsewhere on the page, these keys move through time
    actions.get(event.key)();
  };
  byId("map-home").onclick = () => view.goHome();
  byId("map-follow").onclick = () => view.toggleFollowing();
}
