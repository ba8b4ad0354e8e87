// The junction or the site from above, to scale.

// Pixels for the length of a car.
const SMALLEST_CAR = 7; // to show one that is smaller, the map zooms in
const SHOWN_CAR = 20;
const LARGEST_CAR = 200;

function roadMap(run, player) {
  const [figure, heatButton] = ["map", "map-heat"].map(byId);
  const ground = run.site ? siteGround(run) : junctionGround(run);
  const carLength = run.cars.reduce(
    (least, { size }) => Math.min(least, size?.[0] || Infinity),
    4 * ground.lane,
  );
  const view = new View([ground.leastZoom, LARGEST_CAR / carLength], () => player.show());
  const [drawTraffic, small] = [
    traffic(run, ground, view),
    run.site?.lanes.length > 0 && overview(run, ground),
  ];
  const [roads, moving, corner] = [group(""), group(""), group("")];
  figure.append(roads, moving, corner);
  const isCrowded = Boolean(figure.closest(".crowded"));
  let kept = []; // spots that no tag should go under
  let showsHeat = Boolean(heatButton && isCrowded);

  const drawRoads = onChange((width, height, scale) => {
    const bar = roundStep(40 / scale);
    const across = (level) =>
      Math.max(Math.min(run.heat.cell * 0.7, ground.lane * 0.8) * scale, 4 + level * 1.5);
    const hasOverview = small && view.zoom > 2;
    kept = hasOverview ? small.spots(view) : [];
    fill(corner, showsHeat && rankMarks(run, view, kept), hasOverview && small.draw(view));
    const [below, above] = ground.draw(view, showsHeat, kept);
    figure.setAttribute("height", height);
    figure.classList.toggle("moved", !view.isHome);
    fill(
      roads,
      below,
      showsHeat && heatDots(run, view, across),
      above,
      svg("path", { class: "scale", d: `M12 ${height - 18}v5h${bar * scale}v-5M18 34V14m-4 6l4-6 4 6` }),
      label("minor", 18 + bar * scale, height - 16, `${bar} m`),
      label("minor", 28, 24, run.site ? "y" : "N"),
    );
    byId("map-panel").classList.toggle("shows-heat", showsHeat);
    if (heatButton) heatButton.ariaPressed = showsHeat;
  });

  /** Bring a car into sight when the user goes to it. One that has yet to appear is shown where it will. */
  const reveal = onChange(() => {
    const { car, time } = player;
    const state = car.size && (car.at(time) ?? car.at(car.onRoad.find(([start]) => start > time)?.[0]));
    const point = state ? [state.x, state.y] : car.point;
    if (!point || (view.isHome && !run.site && !isCrowded)) return;
    if (carLength * view.scale < SMALLEST_CAR && run.site)
      Object.assign(view, { zoom: SHOWN_CAR / carLength / view.home.scale, moved: point, following: true });
    else if (!view.shows(point, -20)) view.moved = point;
  });

  function draw(now) {
    if (!figure.clientWidth) return;
    // Among many cars, the map is as high as the list beside it.
    view.frameOn(ground.frame(figure.clientWidth, isCrowded ? figure.parentElement.clientHeight : null));
    reveal(now.visits);
    const followed = view.following && now.car.size && now.car.at(now.time);
    if (followed) view.moved = [followed.x, followed.y];
    byId("map-follow").ariaPressed = view.following;
    drawRoads(view.width, view.height, view.scale, ...view.centre, showsHeat, view.isHome);
    fill(moving, drawTraffic(now, kept));
  }

  steers(figure, view, (target, pixel) => {
    const { car, rank } = target.closest("[data-car], [data-rank]")?.dataset ?? {};
    if (car) player.choose(run.byId.get(Number(car)));
    else if (rank) document.querySelectorAll("#places h3 a")[rank].click();
    else if (target.closest(".overview")) {
      view.moved = small.pointAt(view, pixel);
      view.pan(0, 0);
    }
  });
  heatButton?.addEventListener("click", () => {
    showsHeat = !showsHeat;
    player.show();
  });
  return draw;
}
