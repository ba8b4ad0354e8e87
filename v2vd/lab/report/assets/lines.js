// Lines on the ground, with a position in metres along each. Off either end, a line goes straight on.

const distance = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);

function runningTotals(values) {
  let total = 0;
  return [0, ...values.map((value) => (total += value))];
}

/** Which of the pieces between the marks holds a position. */
const pieceAt = (marks, metres) =>
  clamp(
    bisect(marks, (mark) => mark > metres),
    1,
    marks.length - 1,
  ) - 1;

class Line {
  constructor(points, along = runningTotals(points.slice(1).map((point, n) => distance(points[n], point)))) {
    Object.assign(this, { points, along, length: along.at(-1) });
  }

  /** SUMO may count a lane as longer or shorter than its line. */
  stretchedTo(length) {
    if (!length || !this.length) return this;
    const along = this.along.map((metres) => (metres * length) / this.length);
    return new Line(this.points, along);
  }

  pointAt(metres) {
    const n = pieceAt(this.along, metres);
    const share = (metres - this.along[n]) / (this.along[n + 1] - this.along[n] || 1);
    return this.points[n].map((start, axis) => start + share * (this.points[n + 1][axis] - start));
  }

  between(from, to) {
    const bends = this.points.filter((_, n) => this.along[n] > from && this.along[n] < to);
    return [this.pointAt(from), ...bends, this.pointAt(to)];
  }
}

/** Lanes, one after another. */
class Way {
  constructor(lanes) {
    this.lanes = lanes;
    this.starts = runningTotals(lanes.map((lane) => lane.length));
    this.length = this.starts.at(-1);
  }

  pointAt(metres) {
    const n = pieceAt(this.starts, metres);
    return this.lanes[n].pointAt(metres - this.starts[n]);
  }

  between(from, to) {
    const [first, last] = [from, to].map((metres) => pieceAt(this.starts, metres));
    return this.lanes.slice(first, last + 1).flatMap((lane, n) => {
      const start = this.starts[first + n];
      return lane.between(Math.max(from - start, 0), Math.min(to - start, lane.length));
    });
  }
}
