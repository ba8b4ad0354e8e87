// The ground of the map, for a junction with four arms.

function junctionGround(run) {
  const { box, lane, side } = run.junction;
  const reach = clamp(1.1 * box + run.stopM, 1.9 * box, 4 * box); // metres from the centre to the top

  /** The southern arm: its tarmac, and its paint. */
  function arm({ width, height, scale, centre }) {
    const [edge, kerb, far] = [
      (box / 2) * scale,
      lane * scale,
      width + height + Math.hypot(...centre) * scale,
    ];
    const corner = `M${kerb} ${edge}A${edge - kerb} ${edge - kerb} 0 0 1 ${edge} ${kerb}`;
    return [
      [
        rect("road", -kerb, edge, 2 * kerb, far),
        svg("path", { class: "box", d: `${corner}V-0.5H-0.5V${edge}z` }),
      ],
      [
        line("centre-line", 0, edge, 0, far),
        line("stop-line", 0, edge - 1.5, side === "right" ? kerb : -kerb, edge - 1.5),
      ],
    ];
  }

  return {
    lane,
    side,
    leastZoom: reach / (24 * box),
    frame(width, given) {
      const height = given ?? Math.round(Math.min(width * 0.9, 480));
      return { width, height, scale: height / 2 / reach, centre: [0, 0] };
    },
    draw(view) {
      const middle = `translate(${view.place([0, 0])})`;
      const turned = (degrees, shapes) => svg("g", { transform: `${middle} rotate(${degrees})` }, shapes);
      return [0, 1].map((layer) => [0, 90, 180, 270].map((degrees) => turned(degrees, arm(view)[layer])));
    },
    authority(car, { front, authority }) {
      if (!car.path || !(authority > front)) return null;
      const beyond = car.path.pointAt(authority + lane / 20);
      return { points: car.path.between(front, authority), beyond, isHeld: authority <= 0 };
    },
  };
}
