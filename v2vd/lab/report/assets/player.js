// The chosen car and moment, and the stretch of time in sight. Every figure is drawn from these.

const LEAST_TICKS = 20;
const WHOLE_CARS = 16; // a run with more, or a long one on a site, opens on a part of its time
const OPENING_TICKS = 400;

class Player {
  figures = [];
  playing = false;
  time = 0;
  from = 0;
  visits = 0; // how often the user has gone to a car, which the map must then show
  #frame = null;

  constructor(run) {
    this.run = run;
    this.car = run.cars[0];
    const isLong = run.cars.length > WHOLE_CARS || (run.site && run.ticks > 2 * OPENING_TICKS);
    const opening = run.cars.length > WHOLE_CARS ? OPENING_TICKS / 2 : OPENING_TICKS;
    this.to = isLong ? Math.min(run.ticks, opening) : run.ticks;
  }

  get tick() {
    return Math.floor(this.time);
  }

  show() {
    for (const draw of this.figures) draw(this);
  }

  #frameOn(span, share) {
    this.from = clamp(Math.round(this.time - span * share), 0, this.run.ticks - span);
    this.to = this.from + span;
  }

  seek(time, car = this.car) {
    this.car = car;
    this.time = clamp(time, 0, this.run.ticks - 1);
    if (this.time < this.from || this.time >= this.to)
      this.#frameOn(this.to - this.from, this.playing ? 0.1 : 0.5);
    this.show();
  }

  choose(car) {
    if (car) this.seek(this.time, car);
  }

  /** Choose a car, and go to its time on the road if it is not there now. */
  visit(car) {
    if (!car) return;
    const isThere = car.last < 0 || (car.first <= this.time && this.time <= car.last);
    this.goTo(isThere ? this.time : car.first, car);
  }

  goTo(time, car) {
    this.visits++;
    this.seek(time, car);
  }

  nextCar(way) {
    this.visit(this.run.cars[this.run.cars.indexOf(this.car) + way]);
  }

  nextChange(way) {
    const ticks = this.car.changes;
    const tick = way > 0 ? ticks.find((at) => at > this.tick) : ticks.findLast((at) => at < this.tick);
    this.seek(tick ?? this.tick);
  }

  zoom(factor) {
    this.#frameOn(
      Math.min(Math.max(Math.round((this.to - this.from) * factor), LEAST_TICKS), this.run.ticks),
      0.5,
    );
    this.show();
  }

  toggle() {
    this.playing = !this.playing;
    cancelAnimationFrame(this.#frame);
    const end = this.run.ticks - 1;
    let before = null;
    const advance = (now) => {
      // A tab that was hidden carries on where it was.
      const passedS = Math.min(now - (before ?? now), 250) / 1000;
      const time = this.time + (passedS * byId("rate").value) / this.run.slotS;
      before = now;
      this.playing = time < end;
      this.seek(time);
      if (this.playing) this.#frame = requestAnimationFrame(advance);
    };
    this.seek(this.playing && this.time >= end ? 0 : this.tick);
    if (this.playing) this.#frame = requestAnimationFrame(advance);
  }
}
