// The time diagram: a row for each car. Only the rows in sight are drawn.

const LANE = 18;
const HEADING = 22;
const MOST_HEIGHT = 480;

function timeDiagram(run, player) {
  const [ruler, scroller, figure] = ["ruler", "rows", "diagram"].map(byId);
  const [scale, flag, rows, head] = [group(""), group("flag"), group(""), group("")];
  const spacer = html("div", {});
  ruler.append(scale, flag);
  ruler.setAttribute("height", 20);
  figure.append(rows, head);
  scroller.append(spacer);
  let axis, cars, height;
  let isPressed = false; // a row that is chosen by a press must stay under the pointer

  /** A bar that is too short for its text names the car in it, or the first of its faults. */
  function caption(text, room) {
    const peer = run.reasons.get(text)?.peer ?? null;
    return fitting(room, text, peer === null ? text.split(", ")[0] : `car ${run.labelOf(peer)}`);
  }

  function bar(kind, start, end, y, text) {
    const [x, width] = [axis.x(start), axis.x(end) - axis.x(start)];
    return group(
      kind,
      svg("title", {}, `${text}, from ${run.seconds(start)} to ${run.seconds(end)}`),
      rect("", x, y + 1, width > 3 ? width - 1 : width, LANE - 2, 3),
      width > 20 && label("", x + 4, y + LANE / 2, caption(text, width - 7)),
    );
  }

  const bars = (spells, y, kindOf, textOf = String) =>
    spellsIn(spells, axis.from, axis.to).map(([start, end, value]) =>
      bar(kindOf(value, start), start, end, y, textOf(value)),
    );

  /** The gaps in a daemon's trace, within the time that anything is known of its car. */
  function outages(car, y) {
    if (!car.running.length) return null;
    const edges = [car.first, ...car.running.flatMap(([start, end]) => [start, end]), car.last + 1];
    const gaps = car.running.concat([[]]).map((_, n) => [edges[2 * n], edges[2 * n + 1], "no daemon"]);
    return bars(
      gaps.filter(([start, end]) => end > start),
      y,
      () => "down",
    );
  }

  /** For each slot, the shares that were missed, repeated and heard, under the slot in which they were sent. */
  function hearing(car, y) {
    const spells = [];
    for (const [start, end, [heard, late, missed, , byRepeat]] of spellsIn(
      car.hearing,
      axis.from + 1,
      axis.to + 1,
    )) {
      if (!heard && !late && !missed.length) continue;
      const bad = Math.max(missed.length, late ? 1 : 0);
      const spell = {
        start: start - 1,
        end: end - 1,
        share: bad / (bad + heard),
        repeated: byRepeat.length / (bad + heard),
        kind: late ? "late" : "missed",
      };
      const last = spells.at(-1);
      if (last?.end === spell.start && ["share", "repeated", "kind"].every((key) => last[key] === spell[key]))
        last.end = spell.end;
      else spells.push(spell);
    }
    const shapes = { heard: "", missed: "", late: "", "by-repeat": "" };
    const captions = [];
    for (const { start, end, share, repeated, kind } of spells) {
      const [x, width, tall] = [axis.x(start), axis.x(end) - axis.x(start), (LANE - 2) * share];
      if (share) shapes[kind] += `M${x} ${y + 1}h${width}v${tall}h${-width}z`;
      const below = y + 1 + tall + (LANE - 2) * repeated;
      if (repeated) shapes["by-repeat"] += `M${x} ${y + 1 + tall}h${width}V${below}h${-width}z`;
      if (share + repeated < 1) shapes.heard += `M${x} ${below}h${width}V${y + LANE - 1}h${-width}z`;
      const whole = share || repeated ? "" : "all heard";
      const text = share === 1 ? (kind === "late" ? "all out of slot" : "all lost") : whole;
      if (text && width > 40 && widthOf(text) < width - 10) {
        if (share) captions.push(rect(`plate-${kind}`, x, y + 1, widthOf(text) + 8, LANE - 2));
        captions.push(label("", x + 5, y + LANE / 2, text));
      }
    }
    return [Object.entries(shapes).map(([kind, d]) => svg("path", { class: kind, d })), captions];
  }

  /** A wait for one car after another, in bars that are all too short for a text, gets its cause as one. */
  function holds(car, y) {
    const kindOf = (text, start) =>
      run.reasons.get(text).isFree || !car.isHeld(start) ? "routine" : "reason";
    const room = (start, end) => axis.x(end) - axis.x(start) - 7;
    const waits = [];
    for (const [start, end, text] of spellsIn(car.reason, axis.from, axis.to)) {
      if (kindOf(text, start) === "routine" || caption(text, room(start, end))) continue;
      const [{ cause }, last] = [run.reasons.get(text), waits.at(-1)];
      if (last?.end === start && last.cause === cause) last.end = end;
      else waits.push({ start, end, cause });
    }
    return [
      bars(car.reason, y, kindOf),
      waits.map(({ start, end, cause }) =>
        label("", axis.x(start) + 4, y + LANE / 2, fitting(room(start, end), cause)),
      ),
    ];
  }

  /** A step tells of the repeats of the slot before it. */
  const sentAgain = (car) =>
    spellsIn(car.repeats, axis.from + 1, axis.to + 1).map(([start, end, ids]) => [start - 1, end - 1, ids]);

  const undetailed = [[0, 0], ...run.detail]
    .map((spell, n) => [spell[1], run.detail[n]?.[0] ?? run.ticks, "not kept"])
    .filter(([start, end]) => end > start);
  const notKept = (y) => bars(undetailed, y, () => "not-kept");

  const any = (name) => run.cars.some((car) => car[name].length);
  const lanes = [
    any("faults") && ["fault", (car, y) => bars(car.faults, y, () => "fault")],
    any("running") && [
      "sends",
      (car, y) => [bars(car.sent, y, (kind) => classOf("sent", kind)), outages(car, y)],
    ],
    any("hearing") && ["hears", hearing],
    any("repeats") && [
      "repeats",
      (car, y) =>
        bars(
          sentAgain(car),
          y,
          () => "by-repeat",
          (ids) => ids.map((id) => `car ${run.labelOf(id)}`).join(", "),
        ),
    ],
    any("control") && [
      "control",
      (car, y) => bars(car.control, y, (law) => classOf("control", law), controlName),
    ],
    any("reason") && ["reason", holds],
    !any("running") && any("phase") && ["phase", (car, y) => bars(car.phase, y, () => "phase")],
  ].filter(Boolean);
  const rowHeight = HEADING + lanes.length * LANE + 6;

  function row(car, top, isChosen) {
    const routeX = widthOf(car.name) * 1.15 + 18;
    const hits = run.contacts.filter(
      ([at, ...ids]) => ids.includes(car.id) && at >= axis.from && at < axis.to,
    );
    return svg(
      "g",
      { class: "row", "data-car": car.id },
      line("divider", 0, top + 0.5, axis.right, top + 0.5),
      isChosen && rect("row-mark", 0, top + 5, 3, rowHeight - 11, 1.5),
      label("strong", 9, top + 12, car.name),
      label("minor", routeX, top + 12, fitting(axis.right - routeX, car.route)),
      lanes.map(([name, draw], n) => {
        const y = top + HEADING + n * LANE;
        const isThinned = !["fault", "reason"].includes(name);
        return [label("minor", 9, y + LANE / 2, name), draw(car, y), isThinned && notKept(y)];
      }),
      hits.map(([at]) => star(axis.x(at), top + 12, 9)),
    );
  }

  const layOut = onChange((from, to, width, chosen) => {
    axis = new Axis(run, { from, to }, width);
    const [there, fit] = [run.carsIn(from, to), Math.max(2, Math.floor(MOST_HEIGHT / rowHeight))];
    const isOnRoad = (car) => spellsIn(car.onRoad, from, to).length;
    // If rows are out of sight, the chosen car comes first, then those that it waits for, and last those off the road.
    const ahead =
      there.length > fit ? [chosen, ...run.awaitedIn(chosen, from, to), ...there.filter(isOnRoad)] : [];
    if (!isPressed) cars = [...new Set([...ahead.filter((car) => there.includes(car)), ...there])];
    height = Math.min(cars.length, fit) * rowHeight;
    byId("more-rows").textContent = cars.length > fit ? `${cars.length} rows; scroll for the others` : "";
    figure.setAttribute("height", height);
    scroller.style.height = `${height}px`;
    spacer.style.height = `${cars.length * rowHeight - height}px`;
    fill(scale, axis.labels(10));
    if (!isPressed) scroller.scrollTop = 0;
  });

  const drawRows = onChange((_axis, chosen, scrolled) => {
    const first = Math.floor(scrolled / rowHeight);
    const inSight = cars.slice(first, Math.ceil((scrolled + height) / rowHeight));
    const drawn = inSight.map((car, n) => row(car, (first + n) * rowHeight - scrolled, car === chosen));
    fill(rows, axis.grid(0, height), drawn);
  });

  function draw({ time, tick, car, from, to }) {
    layOut(from, to, figure.clientWidth, car);
    drawRows(axis, car, scroller.scrollTop);
    const half = Math.max(widthOf(run.seconds(tick)) / 2 + 6, 27);
    const x = Math.min(axis.x(time), axis.right + 5 - half);
    for (const mark of scale.children)
      mark.setAttribute(
        "opacity",
        Number(Math.abs(mark.getAttribute("x") - x) > half + widthOf(mark.textContent) / 2 + 3),
      );
    fill(flag, rect("", x - half, 1, 2 * half, 18, 4), label("middle", x, 10, run.seconds(tick)));
    fill(head, axis.playhead(time, 0, height));
  }

  scroller.onscroll = () => player.show();
  figure.onpointerdown = (event) => {
    const y = event.clientY - figure.getBoundingClientRect().top + scroller.scrollTop;
    isPressed = true;
    player.choose(cars[Math.floor(y / rowHeight)]);
    isPressed = false;
  };
  for (const timed of [ruler, figure]) scrubs(timed, player, () => axis);
  return draw;
}
