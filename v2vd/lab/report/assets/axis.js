// The time axis that the diagram and the charts share, so that a moment lines up in all of them.

const GUTTER = 62;

class Axis {
  constructor(run, { from, to }, width) {
    Object.assign(this, { run, from, to, left: GUTTER, right: Math.max(width - 6, GUTTER + 1) });
    this.perTick = (this.right - this.left) / (to - from);
  }

  x(time) {
    return this.left + (clamp(time, this.from, this.to) - this.from) * this.perTick;
  }

  timeAt(x) {
    return clamp(this.from + (x - this.left) / this.perTick, this.from, this.to - 1);
  }

  /** Round numbers of seconds, each with its x. */
  get marks() {
    const { slotS } = this.run;
    const step = roundStep(Math.max((56 / this.perTick) * slotS, slotS));
    return multiples(step, this.from * slotS, this.to * slotS).map((s) => [s, this.x(s / slotS)]);
  }

  grid(top, bottom) {
    return this.marks.map(([, x]) => line("grid", x, top, x, bottom));
  }

  labels(y) {
    return this.marks.map(([s, x]) => x < this.right - 12 && label("minor middle", x, y, `${s} s`));
  }

  playhead(time, top, bottom) {
    return line("playhead", this.x(time), top, this.x(time), bottom);
  }
}

/** Have a press or a drag on a figure move the playhead. */
function scrubs(figure, player, axisOf) {
  const follow = (event) => {
    const x = event.clientX - figure.getBoundingClientRect().left;
    if (x >= GUTTER && event.buttons === 1) player.seek(Math.floor(axisOf().timeAt(x)));
  };
  // A finger that comes down may only mean to scroll.
  figure.addEventListener("pointerdown", (event) => event.pointerType !== "touch" && follow(event));
  figure.addEventListener("pointermove", follow);
  figure.addEventListener("click", ({ clientX }) => follow({ clientX, buttons: 1 }));
}
