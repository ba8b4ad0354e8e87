// Joins the controls, the keys and the address to the player.

function themeButton() {
  const button = byId("theme");
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement.dataset;
  const isDark = () => (root.theme ? root.theme === "dark" : system.matches);
  const show = () => (button.ariaPressed = isDark());
  button.onclick = () => {
    root.theme = isDark() ? "light" : "dark";
    show();
  };
  system.onchange = show;
  show();
}

function transport(run, player) {
  byId("play").onclick = () => player.toggle();
  byId("earlier").onclick = () => player.nextChange(-1);
  byId("later").onclick = () => player.nextChange(1);
  byId("time-in").onclick = () => player.zoom(0.5);
  byId("time-out").onclick = () => player.zoom(2);
  byId("scrubber").oninput = ({ target }) => player.seek(Number(target.value));
  byId("car").onchange = ({ target }) => player.visit(run.byId.get(Number(target.value)));
  const draw = onChange((tick, car, playing) => {
    byId("play").textContent = playing ? "Pause" : "Play";
    byId("scrubber").value = tick;
    byId("scrubber").ariaValueText = byId("clock").textContent = run.seconds(tick);
    if (byId("car").value !== `${car.id}`) byId("car").value = car.id;
  });
  return ({ tick, car, playing }) => draw(tick, car, playing);
}

function keys(run, player) {
  const actions = new Map([
    [" ", () => player.toggle()],
    ["arrowleft", (far) => player.seek(player.tick - (far ? 10 : 1))],
    ["arrowright", (far) => player.seek(player.tick + (far ? 10 : 1))],
    ["p", () => player.nextChange(-1)],
    ["n", () => player.nextChange(1)],
    ["k", () => player.nextCar(-1)],
    ["j", () => player.nextCar(1)],
    ["w", () => player.visit(run.awaitedBy(player.car, player.tick)[0])],
    ["f", () => byId("map-follow")?.click()],
    ["h", () => byId("map-home")?.click()],
    ["+", () => player.zoom(0.5)],
    ["=", () => player.zoom(0.5)],
    ["-", () => player.zoom(2)],
  ]);
  addEventListener("keydown", (event) => {
    const action = actions.get(event.key.toLowerCase());
    // A control keeps the keys that it has a use for.
    const owners = {
      " ": "button, select, .scroll",
      ArrowLeft: "select, .scroll",
      ArrowRight: "select, .scroll",
    };
    const isTaken = event.target.closest(present(["#find", owners[event.key]]).join());
    if (!action || isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event.shiftKey);
  });
}

/** An address such as #car=1&slot=60 names a car and a moment, in slots from the start of the run. */
function links(run, player) {
  const open = (hash) => {
    const named = new URLSearchParams(hash.slice(1));
    const car = named.has("car") ? run.byId.get(Number(named.get("car"))) : named.has("slot") && player.car;
    if (car) player.goTo(Math.floor(Number(named.get("slot"))) || 0, car);
    return car;
  };
  addEventListener("hashchange", () => open(location.hash));
  addEventListener("click", ({ target }) => {
    const anchor = target.closest("a");
    if (!anchor) return;
    const isInReplay = anchor.closest("#now");
    if (player.playing) player.toggle();
    if (open(anchor.hash) && !isInReplay)
      document.querySelector(".board section").scrollIntoView({ block: "nearest" });
  });
  if (!open(location.hash)) player.goTo(run.opening[1], run.byId.get(run.opening[0]));
}

async function replay() {
  const run = await Run.unpack(byId("data").textContent);
  const player = new Player(run);
  const [hasRadio, hasMotion] = ["running", "ticks"].map((name) => run.cars.some((car) => car[name].length));
  byId("closeup-panel").hidden = !hasRadio;
  byId("charts-panel").hidden = !hasMotion;
  byId("trouble").hidden = true;
  byId("replay").hidden = false;
  player.figures = present([
    byId("map") && roadMap(run, player),
    timeDiagram(run, player),
    hasRadio && closeUp(run, player),
    hasMotion && CHARTS.map((settings) => chart(run, player, settings)),
    inspector(run),
    transport(run, player),
  ]);
  keys(run, player);
  links(run, player);
  addEventListener("resize", () => player.show());
  player.show(); // again, now that the page has its height and any scroll bars
}

themeButton();
if (byId("find")) carTable();
if (byId("data")) await replay();
document.body.dataset.ready = "";
