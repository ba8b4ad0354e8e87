// What moves on the map: the cars, their authorities and their waits. Also the stations.

const MOST_CAPTIONS = 4; // with more cars in sight, only the chosen one says what it does
const MOST_TAGS = 9; // with more, only the chosen car and the one that it waits for get a name and an authority
// Pixels back along the road, and away from it.
const TAG_SPOTS = [0, 20, -20, 40].flatMap((back) => [0, 20].map((out) => [back, out]));
const LEAST_BODY = 12; // pixels; on a site, a shorter body is drawn on a disc

/** Whether a label of this size would cover nothing that is `taken`. */
const isClear = (taken, [x, y], width, height) =>
  taken.every(([atX, atY, wide]) => Math.abs(atX - x) > (wide + width) / 2 || Math.abs(atY - y) > height);

function traffic(run, ground, view) {
  const [{ lane, side }, { place }] = [ground, view];
  const stations = run.cars.filter((car) => car.point);
  let width, height, scale;

  function authority(car, state, tick) {
    const reach = ground.authority(car, state, tick);
    if (!reach) return null;
    const points = reach.points.map(place);
    const [[x, y], [aheadX, aheadY]] = [points.at(-1), place(reach.beyond)];
    const half = Math.max(car.size[1] * scale * 0.75, 4) / (Math.hypot(aheadX - x, aheadY - y) || 1);
    const [acrossX, acrossY] = [(aheadY - y) * half, (x - aheadX) * half];
    const wide = Math.max(car.size[1] * scale * 0.8, run.site ? 4 : 0);
    return svg(
      "g",
      { class: `authority ${reach.isHeld ? "held" : "granted"}`, "data-of": car.id },
      svg("path", { class: "reach", d: outline(points), "stroke-width": wide }),
      line("end", x - acrossX, y - acrossY, x + acrossX, y + acrossY),
    );
  }

  function doing(car, state, tick) {
    if (valueAt(car.phase, tick) === "offline") return "no answer";
    if (state.speed <= run.standingMps) return car.parks && spellAt(car.arrived, tick) ? "parked" : "stands";
    return `${state.speed.toFixed(run.unitM < 0.01 ? 2 : 0)} m/s`;
  }

  /** A label at the kerb, clear of what is `taken`. With no such spot, it is left out unless it `isNeeded`. */
  function tag(car, state, isChosen, text, taken, isNeeded) {
    const [x, y] = place([state.x, state.y]);
    const turn = (state.heading * Math.PI) / 180;
    const [outX, outY] = [Math.cos(turn), Math.sin(turn)].map((n) => (side === "right" ? n : -n));
    const [room, clear] = [widthOf(text) + 12, Math.max(lane * scale, run.site ? LEAST_BODY : 0) / 2 + 4];
    // A car that is out of sight keeps its tag, at the edge.
    const spotsOn = (kerb) =>
      TAG_SPOTS.map(([back, out]) => {
        const [tagX, tagY] = [
          x + kerb * outX * (clear + out + room / 2),
          y + kerb * outY * (clear + out + 9),
        ];
        return [
          clamp(tagX - back * Math.sin(turn), room / 2 + 2, width - room / 2 - 2),
          clamp(clamp(tagY, 11, height - 11) + back * Math.cos(turn), 11, height - 11),
        ];
      });
    const spots = (run.site ? [1, -1] : [1]).flatMap(spotsOn);
    const free = spots.find((spot) => isClear(taken, spot, room, 18));
    if (!free && !isNeeded) return null;
    const [tagX, tagY] = free ?? spots[0];
    taken.push([tagX, tagY, room]);
    return svg(
      "g",
      { class: isChosen ? "tag chosen" : "tag", "data-car": car.id },
      run.site && line("leader", x, y, tagX, tagY), // in a crowd, the nearest car may be another
      rect("", tagX - room / 2, tagY - 9, room, 18, 9),
      label("middle", tagX, tagY, text),
    );
  }

  function vehicle(car, state, tick, isChosen, isCrowd) {
    const [x, y] = place([state.x, state.y]);
    const [long, wide] = car.size.map((m) => m * scale);
    const disc = isCrowd && !isChosen ? LEAST_BODY / 2 : LEAST_BODY;
    const isOffline = valueAt(car.phase, tick) === "offline";
    return svg(
      "g",
      {
        class: `vehicle${isChosen ? " chosen" : ""}${isOffline ? " offline" : ""}${long < 6 ? " tiny" : ""}`,
        "data-car": car.id,
        transform: `translate(${x} ${y}) rotate(${state.heading})`,
      },
      svg("title", {}, car.name),
      run.site && long < disc && svg("circle", { class: "disc", r: disc / 2 }),
      rect("body", -wide / 2, -long / 2, wide, long, wide / 5),
      svg("path", { class: "nose", d: `M0 ${-long * 0.38}l${wide * 0.3} ${long * 0.25}h${-wide * 0.6}z` }),
    );
  }

  function arrow(from, to) {
    const [[x1, y1], [x2, y2]] = [from, to].map((state) => place([state.x, state.y]));
    const short = Math.min(0.4, Math.max(lane * scale * 0.7, 8) / Math.hypot(x2 - x1, y2 - y1));
    const points = [short, 0.55, 1 - short].map((share) => [x1 + share * (x2 - x1), y1 + share * (y2 - y1)]);
    return svg("path", { class: "waits-for", d: outline(points), "marker-mid": "url(#tip)" });
  }

  /** Bowed, so that the arrows of two cars that wait for each other do not lie on one line. */
  function circleArrow(from, to) {
    const [[x1, y1], [x2, y2]] = [from, to].map((state) => place([state.x, state.y]));
    const bow = Math.max(0.15, 16 / (Math.hypot(x2 - x1, y2 - y1) || 1));
    const points = multiples(0.125, 0, 1).map((share) => {
      const out = 4 * bow * share * (1 - share);
      return [x1 + share * (x2 - x1) + out * (y2 - y1), y1 + share * (y2 - y1) - out * (x2 - x1)];
    });
    return group(
      "in-circle",
      svg("path", { d: outline(points.slice(0, 6)), "marker-end": "url(#alarm-tip)" }),
      svg("path", { d: outline(points.slice(5)) }),
    );
  }

  function impact([at, ...ids], tick) {
    const [a, b] = ids.map((id) => run.byId.get(id)?.at(at));
    if (!a || !b || tick < at || (tick - at) * run.slotS > 3) return null;
    const [x, y] = place([(a.x + b.x) / 2, (a.y + b.y) / 2]);
    return [star(x, y, 8), label("strong halo middle", x, y - lane * scale * 1.3 - 8, "collision")];
  }

  function station(one, isChosen, taken) {
    const [[x, y], room] = [place(one.point), widthOf(one.name) + 12];
    const tagX = clamp(x, room / 2 + 2, width - room / 2 - 2);
    taken.push([tagX, y - 20, room], [x, y, 18]);
    return svg(
      "g",
      { class: isChosen ? "station chosen" : "station", "data-car": one.id },
      svg("path", { d: `M${x} ${y - 9}l8 15h-16z` }),
      label("middle halo strong", tagX, y - 20, one.name),
    );
  }

  function caption(car, state, tick, isFull) {
    if (!run.site && !view.shows([state.x, state.y]))
      return `car ${car.label} · ${metres(Math.abs(state.front))} ${state.front < 0 ? "out" : "on"}`;
    return isFull ? `car ${car.label} · ${doing(car, state, tick)}` : car.label;
  }

  /** `kept` are spots that no tag should cover or go under. */
  return ({ time, tick, car: chosen }, kept) => {
    ({ width, height, scale } = view);
    const states = new Map(run.carsIn(tick, tick + 1).map((car) => [car, car.size && car.at(time)]));
    const onRoad = [...states].filter(([, state]) => state);
    const [awaited] = run.awaitedBy(chosen, tick).filter((peer) => states.get(peer));
    const links = run.circlesAt(tick).flat();
    const ends = links.map((link) => link.map((id) => states.get(run.byId.get(id))));
    const isWaiting = states.get(chosen) && awaited && !spellAt(chosen.routine, tick);
    const isFew = onRoad.length <= MOST_CAPTIONS;
    const matters = (car) => car === chosen || car === awaited;
    const shown = onRoad.filter(
      ([car, { x, y }]) => isFew || matters(car) || view.shows([x, y], car.size[0] * scale),
    );
    shown.sort(([a], [b]) => (b === chosen) - (a === chosen) || (b === awaited) - (a === awaited));
    const isCrowd = shown.length > MOST_TAGS || (!isFew && ground.lane * scale < 3);
    const named = shown.filter(([car]) => !isCrowd || matters(car));
    const taken = shown.flatMap(([car, state]) => {
      const [[x, y], wide] = [place([state.x, state.y]), car.size[1] * scale];
      return (wide > 18 ? [-0.5, 0, 0.5] : [0]).map((share) => [x, y + share * wide, wide * 1.5]);
    });
    taken.push(...kept);
    taken.push([50, height - 16, 90]); // the scale
    const poles = stations
      .filter(({ point }) => view.shows(point))
      .map((one) => station(one, one === chosen, taken));
    const tags = named.map(([car, state]) =>
      tag(
        car,
        state,
        car === chosen,
        caption(car, state, tick, isFew || car === chosen),
        taken,
        isFew || car === chosen,
      ),
    );
    return [
      named.map(([car, state]) => authority(car, state, tick)),
      ends.map(([from, to]) => from && to && circleArrow(from, to)),
      isWaiting && !links.some(([id]) => id === chosen.id) && arrow(states.get(chosen), states.get(awaited)),
      poles,
      shown.map(([car, state]) => vehicle(car, state, tick, car === chosen, isCrowd)).reverse(),
      tags.reverse(),
      run.contacts.map((contact) => impact(contact, tick)),
    ];
  };
}
