// The chosen car at the chosen moment: whom it waits for, and why.

const MOST_LINKS = 4;
const MOST_LISTED = 6;
const FREE = new Map([
  ["approach", ["It has not asked yet.", "It is too far from the junction to request."]],
  ["cross", ["It has committed, and may cross.", "Its authority reaches past the line."]],
  ["exit", ["It is through.", "It sends EXIT, which frees the conflict zone for the others."]],
]);

const FREE_ON_SITE = new Map([
  ["cross", ["Its way is clear.", "It asks for each passage as it comes near."]],
  ["exit", ["It has driven its whole route."]],
]);

function inspector(run) {
  const link = (car, tick, text) => html("a", { href: `#car=${car.id}&slot=${tick}` }, text);
  const fromLine = (m) =>
    Math.abs(m) < 0.005 ? "at the line" : `${metres(Math.abs(m))} ${m < 0 ? "before" : "past"} the line`;
  const named = (kind, ids) =>
    ids.length > MOST_LISTED
      ? `${ids.length} ${kind}s`
      : `${kind}${ids.length > 1 ? "s" : ""} ${ids.map((id) => run.labelOf(id)).join(", ")}`;

  function listed(ids) {
    const stations = ids.filter((id) => run.byId.get(id)?.isStation);
    const cars = ids.filter((id) => !stations.includes(id));
    const kinds = Object.entries({ car: cars, station: stations }).filter(([, some]) => some.length);
    return kinds.map(([kind, some]) => named(kind, some)).join("; ");
  }

  /** As `Site.where` in site.py. */
  function where(car, { front, x, y }) {
    if (!run.site) return fromLine(front);
    const [length, centre] = [car.size?.[0], [x, y]];
    if (!car.way || distance(car.way.pointAt(front), centre) > 2 * length)
      return `at (${x.toFixed(1)}, ${y.toFixed(1)})`;
    const n = pieceAt(car.way.starts, front - length / 2);
    const [[along, names], { points }] = [run.site.along[car.lanes[n]], car.way.lanes[n]];
    const gaps = [points[0], points.at(-1)].map((end) => distance(end, centre));
    const nearest = Number(gaps[1] < gaps[0]);
    return names[nearest] && gaps[nearest] <= length / 2 ? `at ${names[nearest]}` : along;
  }

  function authorityEnd(car, { front, authority }) {
    if (!run.site) return `ends ${fromLine(authority)}`;
    if (car.way && authority - car.size[0] / 2 >= car.way.length) return "reaches the end of its route";
    return `ends ${metres(Math.abs(authority - front))} ${authority < front ? "behind" : "ahead of"} its front`;
  }

  function headline(car, tick, state) {
    if (car.isStation) return "has no vehicle";
    if (state?.speed <= run.standingMps)
      return `${car.parks && spellAt(car.arrived, tick) ? "is parked" : "stands"} ${where(car, state)}`;
    if (state) return `is ${where(car, state)}, at ${state.speed.toFixed(run.unitM < 0.01 ? 2 : 1)}\xa0m/s`;
    if (run.isOwn) return "has no pose, so nothing can be judged of it";
    if (!car.size)
      return run.site && run.cars.some(({ way }) => way) ? "never appears" : "has no traced position";
    if (tick < car.ticks[0]) return ["appears at ", link(car, car.ticks[0], run.seconds(car.ticks[0]))];
    if (tick > car.ticks.at(-1)) return "has left";
    const back = car.ticks[bisect(car.ticks, (later) => later > tick)];
    if (!car.returns.includes(back)) return "is not traced in this slot";
    return ["is off the road until ", link(car, back, run.seconds(back))];
  }

  function because(car, tick, state) {
    const hit = run.contacts.find(([at, ...ids]) => at === tick && ids.includes(car.id));
    const [reason] = car.reasonsAt(tick);
    const box = (kind, text, more) => html("p", { class: `because ${kind}` }, html("strong", {}, text), more);
    if (hit) return box("hit", `It collides with car ${run.labelOf(hit[hit[1] === car.id ? 2 : 1])}.`);
    if (reason)
      return box(
        run.reasons.get(reason).isFree || spellAt(car.routine, tick) ? "free" : "",
        `It ${reason}.`,
        run.reasons.get(reason).meaning,
      );
    if (state && !run.isDetailed(tick)) return box("free", "Nothing holds it up.");
    const free = state && (run.site ? FREE_ON_SITE : FREE).get(valueAt(car.phase, tick));
    return free && box("free", ...free);
  }

  /** Follow the waits from car to car, to the one at their root. */
  function chain(car, tick) {
    const seen = new Set([car]);
    for (const each of seen) seen.add(run.awaitedBy(each, tick)[0] ?? car);
    const item = (peer) => {
      const reason = peer
        .reasonsAt(tick)
        .find((text, n, all) => !run.reasons.get(text).isCircle || !all[n + 1]);
      const isHeld = reason && !spellAt(peer.routine, tick);
      const text = [headline(peer, tick, peer.at(tick)), isHeld && `, and ${reason}`];
      return html("li", {}, "↳ ", link(peer, tick, peer.name), " ", text, ".");
    };
    const peers = [...seen].slice(1);
    if (peers.length <= MOST_LINKS) return html("ul", {}, peers.map(item));
    // Cars far down the chain may only be driving behind each other, so show where the queue ends.
    const follows = (peer) => run.reasons.get(peer.reasonsAt(tick)[0])?.isQueued;
    const head = peers.findIndex((peer, n) => n > 0 && !follows(peer));
    const skipped = (head < 0 ? peers.length - 1 : head) - 1;
    const between = skipped > 0 && html("li", {}, `↳ ${skipped} more in the queue, and then:`);
    return html("ul", {}, item(peers[0]), between, peers.slice(skipped + 1, skipped + 3).map(item));
  }

  function lastHeard(car, peer, tick) {
    for (let at = Math.min(tick - 1, peer.last); at >= Math.max(car.first, peer.first); at--) {
      if (!run.isDetailed(at)) return at < tick - 1 && `not in the last ${run.seconds(tick - at - 1)}`;
      if (["heard", "repeated"].includes(car.fateOf(peer, at)))
        return at === tick - 1 ? "in the last slot" : `${run.seconds(tick - at)} ago`;
    }
    return "not yet";
  }

  function facts(car, tick, state) {
    const hearing = car.hearingOf(tick - 1);
    const others = run.carsIn(tick - 1, tick).filter((other) => other !== car);
    const heard = others.filter((other) => car.fateOf(other, tick - 1) === "heard").map((other) => other.id);
    const [byRepeat, repeats] = [hearing?.byRepeat ?? [], valueAt(car.repeats, tick + 1)];
    heard.push(...(hearing?.untraced ?? []).filter((id) => !byRepeat.includes(id)));
    const [peer] = run.awaitedBy(car, tick);
    const ahead = valueAt(car.ahead, tick);
    const also = car.reasonsAt(tick).slice(1);
    const held = spellAt(car.reason, tick);
    return [
      ["Also", present([also.slice(0, 2), also.length > 2 && `${also.length - 2} more`]).join("; ")],
      ["For this reason", held && `from ${run.seconds(held[0])} to ${run.seconds(held[1])}`],
      ["Authority", state?.authority !== undefined && authorityEnd(car, state)],
      ["Route", run.site && car.route],
      ["Phase", present([valueAt(car.phase, tick), controlName(valueAt(car.control, tick))]).join(", ")],
      ["Sends", run.isDetailed(tick) && valueAt(car.running, tick) && (valueAt(car.sent, tick) ?? "nothing")],
      ["Sends again", repeats && listed(repeats)],
      ["Has just heard", hearing && (heard.length ? listed(heard) : !byRepeat.length && "nobody")],
      ["Heard by a repeat", byRepeat.length > 0 && listed(byRepeat)],
      ["Has just missed", hearing?.missed.length > 0 && listed(hearing.missed)],
      ["Out of slot", hearing?.late > 0 && `${hearing.late} discarded`],
      [
        `Heard car ${peer?.label}`,
        peer?.sent.length > 0 && car.hearing.length > 0 && lastHeard(car, peer, tick),
      ],
      ["Fault", valueAt(car.faults, tick)],
      ["Its clock", ahead && `about ${run.seconds(Math.abs(ahead))} ${ahead > 0 ? "ahead" : "behind"}`],
      ["Slot", `${BigInt(run.zeroSlot) + BigInt(tick)}`],
    ].filter(([, value]) => value);
  }

  const drawNow = onChange((car, tick) => {
    const state = car.at(tick);
    fill(
      byId("now"),
      html("h3", {}, `${car.name} `, headline(car, tick, state)),
      because(car, tick, state),
      chain(car, tick),
      html(
        "dl",
        {},
        facts(car, tick, state).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
      ),
    );
  });

  return ({ car, tick, playing }) => {
    byId("now").ariaLive = playing ? "off" : "polite";
    drawNow(car, tick);
  };
}
