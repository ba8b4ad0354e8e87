// Where time was lost: on the map, and on the overview of the whole site in its corner.

const OVERVIEW = innerWidth < 600 ? 100 : 150; // pixels along its longer side

/** A dot for each square of the ground in which time was lost, the worst on top. */
function heatDots(run, view, across) {
  return run.heat.levels.map((dots, n, levels) => {
    const level = n + 4 - levels.length;
    const pixels = dots.filter((dot) => view.shows(dot, across(level))).map(view.place);
    const d = pixels.map((pixel) => `${outline([pixel])}h0`).join("");
    return svg("path", { class: `heat heat-${level}`, d, "stroke-width": across(level) });
  });
}

/** The letters of the list "Where time was lost", each on a pole so that it covers no car at its place. */
function rankMarks(run, view) {
  const marks = run.worstPlaces.map((point, n) => {
    const [x, y] = view.place(point);
    const shapes = [line("", x, y, x - 16, y - 16), rect("", x - 33, y - 33, 18, 18, 3)];
    const letter = label("middle strong", x - 24, y - 24, String.fromCharCode(65 + n));
    return view.shows(point) && svg("g", { class: "rank", "data-rank": n }, shapes, letter);
  });
  return marks.reverse();
}

/** The whole site in small, with a frame round what the map shows. */
function overview(run, { low, high }) {
  const spans = [0, 1].map((axis) => high[axis] - low[axis]);
  const scale = (OVERVIEW - 12) / Math.max(...spans);
  const [width, height] = spans.map((span) => Math.max(span * scale + 12, 40));
  const small = new View();
  small.frameOn({ width, height, scale, centre: [0, 1].map((axis) => (low[axis] + high[axis]) / 2) });
  const frame = svg("path", { class: "in-sight" });
  const element = svg(
    "svg",
    { class: "overview", width, height, y: 6 },
    rect("sheet", 0.5, 0.5, width - 1, height - 1, 4),
    svg("path", {
      class: "lanes",
      d: run.site.lanes.map(({ points }) => outline(points.map(small.place))).join(""),
    }),
    run.heat && heatDots(run, small, (level) => 2 + level),
    frame,
  );
  return {
    draw(view) {
      const [x, y] = small.place(view.centre);
      const [wide, tall] = [view.width, view.height].map((pixels) =>
        Math.max((pixels / view.scale) * scale, 6),
      );
      frame.setAttribute("d", `M${x - wide / 2} ${y - tall / 2}h${wide}v${tall}h${-wide}z`);
      element.setAttribute("x", view.width - width - 6);
      return element;
    },
    spots: (view) => multiples(18, 0, height + 6).map((y) => [view.width - width / 2 - 6, y, width]),
    pointAt: (view, [x, y]) => [
      small.centre[0] + (x - (view.width - width / 2 - 6)) / scale,
      small.centre[1] - (y - 6 - height / 2) / scale,
    ],
  };
}
