// The ground of the map, for a site: lanes with their directions, refuges and places.

const SITE_MARGIN = 34; // pixels, for names and tags
const SITE_HEIGHTS = [260, 620];
const ARROW_GAP = 110;
// Where a name may go, in steps of its own size from its place.
const NAME_SPOTS = [
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];

function siteGround(run) {
  const { lanes, refuges, places, lane } = run.site;
  const [low, high] = [
    [Infinity, Infinity],
    [-Infinity, -Infinity],
  ];
  const include = (axis, value) => {
    [low[axis], high[axis]] = [Math.min(low[axis], value - lane), Math.max(high[axis], value + lane)];
  };
  for (const { points } of lanes) for (const point of points) point.forEach((m, axis) => include(axis, m));
  for (const { x, y } of run.cars) [x, y].forEach((column, axis) => column.forEach((m) => include(axis, m)));
  const [east, north] = [0, 1].map((axis) => Math.max(high[axis] - low[axis], run.unitM));

  const isCrowd = run.cars.length > MOST_TAGS; // nearly every place is then on some route

  /** Short of the middle of a lane, so that a two-way aisle shows both of its directions. */
  function arrows(one, { scale, place }) {
    const pixels = one.length * scale;
    const count = pixels < 14 || lane * scale < 3 ? 0 : Math.max(1, Math.round(pixels / ARROW_GAP));
    const size = clamp(lane * scale * 0.25, 3, 5);
    return Array.from({ length: count }, (_, n) => {
      const at = ((n + 0.5) * pixels) / count + size + 2;
      const [[x, y], [backX, backY]] = [at, at - size].map((along) => place(one.pointAt(along / scale)));
      const [sideX, sideY] = [y - backY, backX - x];
      return outline([
        [backX + sideX, backY + sideY],
        [x, y],
        [backX - sideX, backY - sideY],
      ]);
    }).join("");
  }

  /** A name that would cover another is left out. Its dot still shows it to a pointer. */
  function names(view, taken) {
    const { width, scale, place } = view;
    const clear = (lane * scale) / 3 + 2;
    return places.map(([name, point, isOnRoute]) => {
      if (!view.shows(point)) return null;
      const [[x, y], room] = [place(point), widthOf(name) + 4];
      const spot = NAME_SPOTS.map(([right, down]) => [
        clamp(x + right * (clear + room / 2), room / 2, width - room / 2),
        y + down * (clear + 6),
      ]).find((tried) => room < width / 2 && isClear(taken, tried, room, 12));
      if (spot) taken.push([...spot, room]);
      return group(
        isOnRoute && !isCrowd ? "place on-route" : "place",
        svg("circle", { cx: x, cy: y, r: isOnRoute && !isCrowd ? 3 : 2 }, svg("title", {}, name)),
        spot && label("middle", ...spot, name),
      );
    });
  }

  return {
    lane,
    side: "right",
    low,
    high,
    leastZoom: 1 / MAP_ZOOM,
    frame(width, given) {
      const fits = (pixels, span) => Math.max(pixels - 2 * SITE_MARGIN, 1) / span;
      const height = given ?? Math.round(clamp(north * fits(width, east) + 2 * SITE_MARGIN, ...SITE_HEIGHTS));
      const scale = Math.min(fits(width, east), fits(height, north));
      return { width, height, scale, centre: [0, 1].map((axis) => (low[axis] + high[axis]) / 2) };
    },
    /** Return what lies below the dots of time lost, and what lies above them. Those take the refuges' place.
        The list of places then uses the names, so their spots are added to `kept`, for no tag to cover. */
    draw(view, showsHeat, kept) {
      const wide = Math.max(lane * view.scale, 2);
      const isNear = (one) => view.shows(one.points[0], 2 * one.length * view.scale + wide);
      const stroke = (kind, lines) =>
        svg("path", {
          class: kind,
          d: lines.map((points) => outline(points.map(view.place))).join(""),
          "stroke-width": wide,
        });
      const stretches = (ofBays) =>
        refuges
          .filter(([n, , , isBay]) => isBay === ofBays && isNear(lanes[n]))
          .map(([n, from, to]) => lanes[n].between(from, to));
      const near = lanes.filter(isNear);
      const points = near.map((one) => one.points);
      return [
        [
          stroke("lanes", points),
          !showsHeat && [stroke("refuge", stretches(false)), stroke("refuge bay", stretches(true))],
        ],
        [
          svg("path", { class: "directions", d: near.map((one) => arrows(one, view)).join("") }),
          names(view, showsHeat ? kept : []),
        ],
      ];
    },
    /** The way is that of the centre. At a corner or a dead end, the front reaches straight on from it. */
    authority(car, state, tick) {
      if (!car.way || state.authority === undefined || spellAt(car.arrived, tick)) return null;
      const half = car.size[0] / 2;
      const [from, to] = [state.front - half, Math.min(state.authority - half, car.way.length)];
      if (to <= from) return null;
      const [before, end] = [to - half / 100, to].map((m) => car.way.pointAt(m));
      const onward = new Line([before, end]);
      const [front, beyond] = [1, 2].map((halves) => onward.pointAt(onward.length + halves * half));
      return { points: [...car.way.between(from, to), front], beyond, isHeld: car.isHeld(tick) };
    },
  };
}
