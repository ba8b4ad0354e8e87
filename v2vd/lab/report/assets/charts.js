// Distance from the stop line or along a route, and speed, over time.

const MOST_NAMED = 8;

function chart(run, player, { id, column, title, onSite = title, height }) {
  const figure = byId(id);
  const [curves, head] = [group(""), group("")];
  const [top, bottom] = [24, height - 20];
  figure.append(curves, head);
  figure.setAttribute("height", height);
  const isDistance = column === "front";
  let axis, yOf;

  /** The indices of a car's ticks that are in sight: no more of them than there are pixels. */
  function samples(car) {
    const [low, high] = [axis.from, axis.to + 1].map((edge) => bisect(car.ticks, (tick) => tick >= edge));
    const stride = Math.max(1, Math.floor((high - low) / (axis.right - axis.left)));
    return Array.from({ length: Math.ceil((high - low) / stride) }, (_, n) => low + n * stride);
  }

  function curve(kind, car, values, indices, ceiling = Infinity) {
    let [d, before] = ["", null];
    for (const n of indices) {
      const isJoined =
        before !== null &&
        car.ticks[n] < spellAt(car.onRoad, car.ticks[before])[1] &&
        values[before] < ceiling;
      d += `${isJoined ? "L" : "M"}${axis.x(car.ticks[n]).toFixed(1)} ${yOf(values[n]).toFixed(1)}`;
      before = n;
    }
    return svg("path", { class: `curve ${kind}`, d });
  }

  /** Name each curve at the place where it is furthest from the others. */
  function names(series) {
    const spots = [];
    return series.map(([car, indices]) => {
      const spotOf = (n) => [axis.x(car.ticks[n]), yOf(car[column][n])];
      const clearance = (n) => {
        const [x, y] = spotOf(n);
        const margin = widthOf(car.label) / 2 + 16;
        if (x < axis.left + margin || x > axis.right - margin) return -1;
        if (Math.abs(x - axis.x(player.time)) < margin) return -1;
        const others = present(series.map(([other]) => other !== car && other.at(car.ticks[n])));
        const gaps = others.map((state) => Math.abs(yOf(state[column]) - y));
        return Math.min(
          30,
          ...gaps,
          ...spots.map(([spotX, spotY]) => Math.hypot((spotX - x) * (16 / margin), spotY - y) / 2),
        );
      };
      const tried = indices.filter((_, n) => n % Math.ceil(indices.length / 40) === 0);
      spots.push(spotOf(tried.reduce((best, n) => (clearance(n) > clearance(best) ? n : best))));
      return label("halo middle strong", ...spots.at(-1), car.label);
    });
  }

  const drawCurves = onChange((from, to, width, chosen) => {
    axis = new Axis(run, { from, to }, width);
    const there = run.carsIn(from, to);
    // On a site each car has its own route, so the curves of a crowd say nothing.
    const cars =
      run.site && there.length > MOST_NAMED
        ? [chosen, ...run.awaitedIn(chosen, from, to).slice(0, 3)]
        : there;
    const series = cars
      .filter((car) => car === chosen || cars === there || !isDistance)
      .map((car) => [car, samples(car)])
      .filter(([, indices]) => indices.length);
    // After some laps, the start of the route is far out of sight.
    let [low, high] = run.site && isDistance && series.length ? [Infinity, -Infinity] : [0, 0];
    for (const [car, indices] of series) {
      for (const n of indices) [low, high] = [Math.min(low, car[column][n]), Math.max(high, car[column][n])];
    }
    high += Math.max((high - low) * 0.08, run.unitM);
    yOf = (value) => bottom - ((clamp(value, low, high) - low) / (high - low)) * (bottom - top);
    const own = series.find(([car]) => car === chosen)?.[1];
    const isCrowd = series.length > MOST_NAMED;
    const box = isDistance && chosen.path?.along.at(-2);
    fill(
      curves,
      box && rect("current", axis.left, yOf(box), axis.right - axis.left, yOf(0) - yOf(box)),
      axis.grid(top, bottom),
      multiples(roundStep(((high - low) * 22) / (bottom - top)), low, high).map((value) => [
        line(value ? "grid" : "zero", axis.left, yOf(value), axis.right, yOf(value)),
        label(
          "minor right",
          axis.left - 8,
          yOf(value),
          isDistance && !value && !run.site ? "stop line" : `${value}`.replace("-", "−"),
        ),
      ]),
      box && yOf(0) - yOf(box) > 12 && label("minor", axis.left + 5, (yOf(0) + yOf(box)) / 2, "box"),
      axis.labels(bottom + 12),
      label("", 0, 9, run.site ? onSite : title),
      series.map(
        ([car, indices]) => car !== chosen && curve(isCrowd ? "crowd" : "", car, car[column], indices),
      ),
      own && isDistance && chosen.authority && curve("limit", chosen, chosen.authority, own, high),
      own && curve("chosen", chosen, chosen[column], own),
      !isCrowd && names(series.filter(([car]) => car !== chosen || car.label.length < 4)),
    );
  });

  scrubs(figure, player, () => axis);
  return ({ time, car, from, to }) => {
    drawCurves(from, to, figure.clientWidth, car);
    const state = car.at(time);
    const dot = state && svg("circle", { class: "dot", cx: axis.x(time), cy: yOf(state[column]), r: 5 });
    fill(head, axis.playhead(time, top, bottom), dot);
  };
}

const CHARTS = [
  {
    id: "distance",
    column: "front",
    title: "Front of the car, in metres from the stop line",
    onSite: "Front of the car, in metres along its route",
    height: 190,
  },
  { id: "speed", column: "speed", title: "Speed, in m/s", height: 130 },
];
