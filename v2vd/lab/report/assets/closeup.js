// A few slots around now, as the paper draws them: each message, and whether it arrived.

const CELL = 60;

function closeUp(run, player) {
  const figure = byId("closeup");
  const rowGap = figure.closest(".details") ? 124 : 62; // there it is as high as the charts beside it
  let first, cellWidth, gutter;

  /** The cars that it waits for; failing those the last that it did, or any that is there. */
  function peersOf(car, tick) {
    const earlier = spellsIn(car.reason, 0, tick).slice(-8).reverse();
    const there = run.carsIn(tick, tick + 1).filter((other) => other !== car);
    const awaited = [tick, ...earlier.map(([start]) => start)].flatMap((at) => run.awaitedBy(car, at));
    const peers = new Set([
      ...run.awaitedBy(car, tick),
      ...awaited.filter((peer) => there.includes(peer)),
      ...there.filter((peer) => !peer.isStation),
      ...there,
    ]);
    return [...peers].slice(0, run.cars.length > 2 ? 2 : 1);
  }

  function cell(car, tick, x, y, isTop) {
    const sent = valueAt(car.sent, tick);
    const control = valueAt(car.control, tick);
    const isDown = car.running.length && tick >= car.first && tick <= car.last && !valueAt(car.running, tick);
    return [
      (sent || isDown) &&
        group(
          sent ? `cell ${classOf("sent", sent)}` : "down",
          rect("", x + 2, y - 9, cellWidth - 4, 18, 3),
          label("middle small", x + cellWidth / 2, y, fitting(cellWidth, sent ?? "no daemon")),
        ),
      isTop !== null &&
        control &&
        label(
          "minor middle small",
          x + cellWidth / 2,
          y + (isTop ? -18 : 18),
          fitting(cellWidth + 4, controlName(control)),
        ),
    ];
  }

  /** A message leaves in its slot, and is acted on at the start of the next. */
  function message(fate, x, fromY, toY) {
    const way = Math.sign(toY - fromY);
    const [x1, y1, x2, y2] = [x + cellWidth * 0.35, fromY + 10 * way, x + cellWidth * 1.15, toY - 10 * way];
    if (fate === "heard" || fate === "repeated") {
      return svg("path", {
        class: fate === "heard" ? "message" : "message repeated",
        d: outline([
          [x1, y1],
          [x2, y2],
        ]),
        "marker-end": "url(#tip)",
      });
    }
    const [endX, endY] = [x1 + 0.72 * (x2 - x1), y1 + 0.72 * (y2 - y1)];
    return group(
      `message ${fate === "late" ? "tardy" : "dropped"}`,
      svg("path", {
        d: outline([
          [x1, y1],
          [endX, endY],
        ]),
      }),
      fate === "late"
        ? svg("circle", { class: "mark", cx: endX, cy: endY, r: 4 })
        : svg("path", { class: "mark", d: `M${endX - 4} ${endY - 4}l8 8m0-8l-8 8` }),
    );
  }

  const drawSlots = onChange((car, now, width) => {
    // With two peers the car goes in the middle, so that no arrow crosses a row.
    const peers = peersOf(car, now);
    const cars = peers.length > 1 ? [peers[0], car, peers[1]] : [car, ...peers];
    gutter = clamp(
      Math.max(...cars.map((one) => widthOf(one.name) * 1.1 + 16)),
      GUTTER,
      Math.max(width * 0.4, GUTTER),
    );
    const count = Math.max(3, Math.floor((width - gutter) / CELL));
    cellWidth = Math.max(1, (width - gutter) / (count + 0.2));
    first = clamp(now - Math.floor(count / 2), 0, Math.max(0, run.ticks - count));
    const ticks = Array.from({ length: Math.min(count, run.ticks) }, (_, n) => first + n);
    const xOf = (tick) => gutter + (tick - first) * cellWidth;
    const yOf = (one) => 44 + cars.indexOf(one) * rowGap;
    const height = 74 + (Math.min(run.cars.length, 3) - 1) * rowGap;
    figure.setAttribute("height", height);
    if (!run.isDetailed(now)) {
      fill(
        figure,
        label("minor middle", width / 2, height / 2, "This page does not keep the messages of this slot."),
      );
      return;
    }
    const links = peers.flatMap((peer) => [
      [car, peer],
      [peer, car],
    ]);
    fill(
      figure,
      rect("current", xOf(now), 0, cellWidth, height, 5),
      ticks.map((tick) =>
        label(`middle ${tick === now ? "strong" : "minor"}`, xOf(tick) + cellWidth / 2, 9, run.seconds(tick)),
      ),
      cars.map((one, n) => [
        label(
          one === car ? "strong" : "",
          9,
          yOf(one),
          fitting(gutter - 9, one.name, one.label, `no. ${one.id}`),
        ),
        ticks.map((tick) =>
          cell(one, tick, xOf(tick), yOf(one), n === 0 || (n === cars.length - 1 ? false : null)),
        ),
      ]),
      ticks.map((tick) =>
        links.map(([from, to]) => {
          const fate = to.fateOf(from, tick);
          return fate && message(fate, xOf(tick), yOf(from), yOf(to));
        }),
      ),
    );
  });

  figure.onclick = (event) => {
    const x = event.clientX - figure.getBoundingClientRect().left - gutter;
    if (x >= 0) player.seek(first + Math.floor(x / cellWidth));
  };
  return ({ car, tick }) => drawSlots(car, tick, figure.clientWidth);
}
