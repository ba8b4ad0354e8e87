// The run, as payload.py packs it. Time goes in ticks: slots, counted from the start of the run.

/** How many of the sorted items come before the first for which `isPast` holds. */
function bisect(items, isPast) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isPast(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

// A spell is [start, end, value], where `end` is the first tick after it.
const spellsIn = (spells, from, to) =>
  spells.slice(
    bisect(spells, ([, end]) => end > from),
    bisect(spells, ([start]) => start >= to),
  );
const spellAt = (spells, tick) => spellsIn(spells, tick, tick + 1)[0];
const valueAt = (spells, tick) => spellAt(spells, tick)?.[2];

function summed(changes, unit) {
  let total = 0;
  return changes && Float64Array.from(changes, (change) => (total += change) * unit);
}

class Car {
  constructor(packed, { unitM, site, reasons }) {
    Object.assign(this, packed);
    this.name = `${this.isStation ? "Station" : "Car"} ${this.label}`;
    for (const spell of this.reason) spell[2] = reasons[spell[2]].text;
    for (const spell of this.reasons) spell[2] = spell[2].map((n) => reasons[n].text);
    this.path = packed.path && new Line(packed.path.points, packed.path.along);
    this.way = packed.lanes && new Way(packed.lanes.map((lane) => site.lanes[lane]));
    for (const name of ["x", "y", "front", "speed", "authority"]) this[name] = summed(packed[name], unitM);
    this.heading = summed(packed.heading, 0.1);
    this.ticks = summed(packed.ticks, 1);
    this.first = Math.min(this.ticks[0] ?? Infinity, this.running[0]?.[0] ?? Infinity);
    this.last = Math.max(this.ticks.at(-1) ?? -1, (this.running.at(-1)?.[1] ?? 0) - 1);
  }

  /** Its vehicle at a time that may lie between two ticks, or null while no trace shows it. */
  at(time) {
    const [start, end] = spellAt(this.onRoad, Math.floor(time)) ?? [];
    if (!(start <= time)) return null;
    const n = bisect(this.ticks, (tick) => tick > time) - 1;
    const next = this.ticks[n + 1] < end ? n + 1 : n;
    const share = (time - this.ticks[n]) / (this.ticks[next] - this.ticks[n] || 1);
    const between = (column) => column[n] + share * (column[next] - column[n]);
    const turn = ((this.heading[next] - this.heading[n] + 540) % 360) - 180;
    return {
      x: between(this.x),
      y: between(this.y),
      heading: this.heading[n] + share * turn,
      front: between(this.front),
      speed: between(this.speed),
      authority: this.authority?.[n],
    };
  }

  /** What its daemon made of the messages that were sent in `tick`. */
  hearingOf(tick) {
    const [heard, late, missed, untraced, byRepeat] = valueAt(this.hearing, tick + 1) ?? [];
    return heard === undefined ? null : { heard, late, missed, untraced, byRepeat };
  }

  /** "heard", "repeated", "lost" or "late"; null if nothing was sent, or nothing shows that this car listened. */
  fateOf(sender, tick) {
    const hearing = valueAt(sender.sent, tick) && this.hearingOf(tick);
    if (!hearing) return null;
    if (hearing.byRepeat.includes(sender.id)) return "repeated";
    return !hearing.missed.includes(sender.id) ? "heard" : hearing.late ? "late" : "lost";
  }

  /** Every reason for which it holds, the one that it acts on first. */
  reasonsAt(tick) {
    return [...new Set(present([valueAt(this.reason, tick), valueAt(this.reasons, tick)]))];
  }

  /** Whether it is held up, by more than the wait for an answer with which every passage begins. */
  isHeld(tick) {
    return Boolean(spellAt(this.reason, tick) && !spellAt(this.routine, tick));
  }

  /** The ticks at which something about it changes. On a site, each passage's request does not count. */
  get changes() {
    const holds = this.reason.filter(([start]) => this.isHeld(start));
    const steps = this.way ? [this.arrived] : [this.phase, this.control, this.sent];
    const spells = [holds, this.faults, ...steps].flat();
    const ticks = spells.flatMap(([start, end]) => [start, end]).filter((tick) => tick <= this.last);
    return [...new Set(ticks)].sort((a, b) => a - b);
  }
}

class Run {
  static async unpack(base64) {
    const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Run(await new Response(stream).json());
  }

  constructor(packed) {
    Object.assign(this, packed);
    if (this.site)
      this.site.lanes = this.site.lanes.map(([points, length]) => new Line(points).stretchedTo(length));
    this.cars = packed.cars.map((car) => new Car(car, packed));
    this.byId = new Map(this.cars.map((car) => [car.id, car]));
    this.reasons = new Map(packed.reasons.map((reason) => [reason.text, reason]));
  }

  /** The traced cars that a car waits for. */
  awaitedBy(car, tick) {
    const peers = car.reasonsAt(tick).map((text) => this.byId.get(this.reasons.get(text).peer));
    return [...new Set(present(peers))].filter((peer) => peer !== car);
  }

  /** The circles of waits at a tick, each as pairs of a car's id and the id that it waits for. */
  circlesAt(tick) {
    return this.circles.filter(([start, end]) => start <= tick && tick < end).map(([, , links]) => links);
  }

  /** The traced cars that a car waits for at some time in a stretch, the longest wait first. */
  awaitedIn(car, from, to) {
    const ticks = new Map();
    for (const [start, end, text] of spellsIn(car.reason, from, to)) {
      const peer = this.byId.get(this.reasons.get(text).peer);
      if (peer && peer !== car && car.isHeld(start)) ticks.set(peer, (ticks.get(peer) ?? 0) + end - start);
    }
    return [...ticks.keys()].sort((a, b) => ticks.get(b) - ticks.get(a));
  }

  /** Whether the page has the messages of a tick. That of a long run has them only round its worst waits. */
  isDetailed(tick) {
    return Boolean(spellAt(this.detail, tick));
  }

  labelOf(id) {
    return this.byId.get(id)?.label ?? `${id}`;
  }

  carsIn(from, to) {
    return this.cars.filter((car) => car.first < to && car.last >= from);
  }

  seconds(ticks) {
    return `${(ticks * this.slotS).toFixed(Math.round(this.slotS * 1000) % 100 ? 2 : 1)}\xa0s`;
  }
}

const metres = (length) =>
  length < 0.995 ? `${Math.round(length * 100)}\xa0cm` : `${length.toFixed(1)}\xa0m`;
const CONTROLS = new Map([
  ["safe", "SAFECTRL"],
  ["main", "MAINCTRL"],
]);
const controlName = (control) => CONTROLS.get(control) ?? control;
/** The class for a value from a trace, which may be anything. */
const classOf = (prefix, value) =>
  /^(HB|ENTER|EXIT|safe|main|cruise)$/.test(value) ? `${prefix}-${value}` : "plain";
