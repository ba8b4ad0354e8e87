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

const POLES = [-24, 24].flatMap((down) => [-24, 24].map((right) => [right, down]));

/** The letters of the list "Where time was lost", each on a pole. Their spots are added to `taken`. */
function rankMarks(run, view, taken) {
  const isWithin = ([x, y]) => x > 10 && x < view.width - 10 && y > 10 && y < view.height - 10;
  return run.worstPlaces.map((point, n) => {
    const [x, y] = view.place(point);
    const spots = POLES.map(([right, down]) => [x + right, y + down]);
    const spot = view.shows(point) && spots.find((each) => isWithin(each) && isClear(taken, each, 18, 19));
    if (!spot) return null;
    taken.push([...spot, 18]);
    return svg(
      "g",
      { class: "rank", "data-rank": n },
      line("", x, y, ...spot),
      rect("", spot[0] - 9, spot[1] - 9, 18, 18, 3),
      label("middle strong", ...spot, String.fromCharCode(65 + n)),
    );
  });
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
