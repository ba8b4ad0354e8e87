"""The page in real Chromium, with no network."""

import json
import shutil

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from tests.lab.check.recorded import recording
from tests.lab.check.sites import EIGHT, on_site, robot
from tests.lab.report.browser import CHROMIUM, DRIVER, Browser
from tests.lab.report.runs import (
    announced_only,
    as_from_sumo,
    bare,
    in_a_circle,
    queued,
    rewrite,
    simulated,
    without,
)
from tests.support import car, fault, read_lines, require, scenario, v2vd
from v2vd.lab.report import thinning
from v2vd.lab.report.page import write_report
from v2vd.lab.scenario import EXAMPLES

pytestmark = pytest.mark.xdist_group("browser")

MARKUP = "</script></title><img src=x onerror=\"document.body.id='ran'\"><!-- {{ 7*7 }} &amp;"
# Shows every car at moments all through the run, and returns what the page said.
SWEEP = """
const [scrubber, car] = ["scrubber", "car"].map((id) => document.getElementById(id));
const said = [];
for (const option of [...car.options].slice(0, 3)) {
  car.value = option.value;
  car.dispatchEvent(new Event("change"));
  for (let n = 0; n <= 12; n++) {
    scrubber.value = Math.round((n * scrubber.max) / 12);
    scrubber.dispatchEvent(new Event("input"));
    said.push(document.getElementById("replay").innerHTML.match(/.{0,40}(NaN|undefined|Infinity|null).{0,40}/));
  }
}
return said.filter(Boolean);
"""
COLOURS = """
const style = getComputedStyle(document.querySelector(arguments[0]));
return [style.color, style.backgroundColor].map((colour) => colour.match(/\\d+/g).slice(0, 3).map(Number));
"""


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    require(CHROMIUM and DRIVER, "needs chromium and chromedriver")
    started = Browser(tmp_path_factory.mktemp("profile"))
    yield started
    started.driver.quit()


@pytest.fixture
def browser(chromium):
    yield chromium
    assert chromium.complaints() == []


@pytest.fixture(scope="module")
def blackout(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("blackout"), "blackout")


@pytest.fixture(scope="module")
def page(blackout, tmp_path_factory):
    alone = tmp_path_factory.mktemp("elsewhere") / "copied.html"
    return shutil.copy(write_report(blackout).path, alone)


def test_alone_and_offline_its_first_screen_explains_a_blackout(browser, page):
    browser.open(page)
    assert browser.requests() == [page.as_uri()]
    assert browser.text("h1") == "No contact, and 2 of 2 crossed"
    assert "both cars heard nothing (a blackout)" in browser.text("#story")
    assert "5.1 s waiting to hear from others It has not heard car 2: blackout" in browser.text("#waits")
    for words in ("blackout", "all lost", "ENTER", "EXIT", "SAFECTRL", "MAINCTRL", "yields to car 2"):
        assert words in browser.text("#diagram")
    for selector in ("#story", "#waits", "#diagram", "#map"):
        place = browser.one(selector).rect
        assert place["y"] + place["height"] < 900
    assert "Car 1 stands" in browser.text("#now")
    assert "It has not heard car 2. Silence grants nothing." in browser.text("#now")
    assert len(browser.all("#map .authority.held")) == 2
    assert browser.all("#closeup .dropped")
    assert not browser.all("#closeup path.message")


def test_the_map_is_to_scale(browser, page, blackout):
    browser.open(page, "#car=1&slot=100")
    true = [read_lines(blackout / f"car-{car_id}.jsonl")[100] for car_id in (1, 2)]
    one, two = (browser.one(f'.vehicle[data-car="{car_id}"] .body').rect for car_id in (1, 2))
    per_m = one["height"] / 4.5
    assert (one["width"], two["width"]) == pytest.approx((1.8 * per_m, 4.5 * per_m), abs=1.5)
    east = (two["x"] + two["width"] / 2 - one["x"] - one["width"] / 2) / per_m
    north = (one["y"] + one["height"] / 2 - two["y"] - two["height"] / 2) / per_m
    assert (east, north) == pytest.approx([true[1][key] - true[0][key] for key in ("x_m", "y_m")], rel=0.05)
    assert len(browser.all("#map .authority.granted")) == 1


def test_it_works_by_keyboard(browser, page):
    browser.open(page, "#car=1&slot=60")
    browser.press(Keys.RIGHT, Keys.RIGHT, Keys.LEFT)
    assert browser.text("#clock") == "6.1 s"
    browser.press("nnn")
    assert "It yields to car 2." in browser.text("#now")
    browser.press("w")
    assert browser.text("#now h3").startswith("Car 2")
    browser.press("kp+")
    assert (browser.text("#clock"), browser.text("#now h3")[:5]) == ("7.1 s", "Car 1")
    assert "EXIT" not in browser.text("#diagram")
    browser.one("#rate").send_keys("16")
    browser.run("document.activeElement.blur()")
    browser.press(" ")
    scrubber = browser.one("#scrubber")
    browser.until(lambda: scrubber.get_property("value") == scrubber.get_property("max"))
    browser.until(lambda: browser.text("#play") == "Play")

    browser.open(page)
    reached = set()
    for _ in range(30):
        browser.press(Keys.TAB)
        reached.add(browser.run("return document.activeElement.id"))
    assert {"theme", "play", "earlier", "later", "scrubber", "rate", "car", "map-in", "time-in"} <= reached


def test_the_account_and_the_figures_lead_to_a_car_and_a_moment(browser, page):
    browser.open(page)
    next(link for link in browser.all("#waits a") if link.text == "giving way").click()
    assert "It yields to car 2." in browser.text("#now")
    ActionChains(browser.driver, 0).move_to_element_with_offset(
        browser.one("#diagram"), 200, 50
    ).click().perform()
    assert browser.text("#now h3").startswith("Car 2")
    assert 11 < float(browser.text("#clock").split()[0]) < 14


def contrast(colours):
    def luminance(colour):
        linear = [n / 255 / 12.92 if n <= 10 else ((n / 255 + 0.055) / 1.055) ** 2.4 for n in colour]
        return sum(share * n for share, n in zip((0.2126, 0.7152, 0.0722), linear, strict=True)) + 0.05

    return luminance(colours[0]) / luminance(colours[1])


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_follows_the_system_theme_until_told_otherwise_and_fits_a_phone(browser, page, scheme):
    browser.open(page, width=360, scheme=scheme)
    assert browser.run("return document.documentElement.scrollWidth") <= 360
    for is_dark in (scheme == "dark", scheme != "dark"):
        for selector in ("body", "#story", ".amount", ".because"):
            ratio = contrast(browser.run(COLOURS, selector))
            assert (ratio if is_dark else 1 / ratio) > 7
        browser.one("#theme").click()


def test_text_from_a_path_or_a_trace_stays_text(browser, tmp_path):
    name = MARKUP.replace("/", "")
    shutil.copy(EXAMPLES / "blackout.toml", tmp_path / name)
    out = tmp_path / "out"
    v2vd("sim", tmp_path / name, "--out", out)
    rewrite(out, "car-1*", lambda line: line | dict.fromkeys(("reason", "phase", "control"), MARKUP))
    rewrite(out, "radio-1*", lambda line: line | {"sent": MARKUP, "reasons": ["__proto__", MARKUP]})
    browser.open(write_report(out).path, f"#car={MARKUP}")
    assert name in browser.text("header")
    assert name in browser.driver.title
    assert all(MARKUP in browser.text(selector) for selector in ("#waits", "#now .because", "#now dl"))
    assert (browser.all("img, #ran"), len(browser.all("script"))) == ([], 2)


def test_its_policy_stops_other_scripts_and_any_request(browser, page):
    browser.open(page)
    stopped = browser.driver.execute_async_script("""
        const stopped = [];
        addEventListener("securitypolicyviolation", (event) => {
          if (stopped.push(event.effectiveDirective) === 3) arguments[0](stopped.sort());
        });
        document.body.append(Object.assign(document.createElement("script"), { text: "void 0" }));
        new Image().src = "beside.png";
        fetch("beside.json").catch(() => {});
    """)
    assert stopped == ["connect-src", "img-src", "script-src-elem"]
    assert browser.complaints()


def _faulty(directory):
    cars = car(1, "south", 60, "left"), car(2, "west", 60), car(3, "east", 60, start_s=99)
    faults = fault("skew", car=2, ms=-600_000, at_s=1, for_s=3), fault("crash", car=1, at_s=5)
    return simulated(directory, scenario(*cars, faults=faults, duration_s=8))


def _announced(directory):
    said = {"front_m": -3.0, "speed_mps": 0.0, "authority_m": 0.0}
    return rewrite(without(simulated(directory, "blackout"), "car-*"), "radio-*", lambda line: line | said)


def _crowd(directory, copies=100):
    simulated(directory, "table-top")
    for copy in range(1, copies):
        for car_id in (1, 2, 3):
            path = shutil.copy(
                directory / f"car-{car_id}.jsonl", directory / f"car-{3 * copy + car_id}.jsonl"
            )
            rewrite(directory, path.name, lambda line, n=copy: line | {"slot": line["slot"] + 100 * n})
    return directory


TWO_ROBOTS = robot(1, "a", "c", end="park"), robot(2, "d", "f")
RUNS = {
    "collision": (lambda d: simulated(d, "crossing", protocol="none"), "It collides with car 2."),
    "paper": (lambda d: simulated(d, "paper-burst-3"), "It yields to car 2."),
    "table-top": (lambda d: simulated(d, "table-top"), "cm before the line"),
    "faulty": (_faulty, "gets no answer from its daemon"),
    "bare left-hand": (lambda d: bare(simulated(d, "left-hand")), "Its trace does not say why."),
    "radio": (lambda d: without(simulated(d, "crash"), "car-*"), "has no traced position"),
    "announced": (_announced, "stands 3.0 m before the line"),
    "one slot": (lambda d: simulated(d, scenario(car(1, "south", 60), duration_s=0.1)), "60.0 m before"),
    "site": (lambda d: simulated(d, on_site(EIGHT, *TWO_ROBOTS)), "It yields to car"),
    "site, no drawing": (lambda d: without(in_a_circle(d), "site-*"), "Car 1 stands at ("),
    "site, announced": (lambda d: announced_only(in_a_circle(d)), "Car 1 stands at ("),
    "site, nobody appears": (
        lambda d: simulated(d, on_site(EIGHT, robot(1, "a", "c", start_s=9), duration_s=1)),
        "Car 1 has no traced position",
    ),
    "300 cars": (_crowd, "It yields to car 1."),
}


@pytest.mark.parametrize("name", RUNS)
def test_each_kind_of_run_opens_on_what_matters_and_plays_without_an_error(browser, tmp_path, name):
    make, said = RUNS[name]
    browser.open(write_report(make(tmp_path)).path)
    assert said in browser.text("#now")
    assert browser.run(SWEEP) == []
    browser.press("-----")
    assert 0 < len(browser.all("#diagram .row")) < 10  # however many cars there are


def test_between_two_laps_a_car_is_off_the_map_and_its_curve_is_broken(browser, tmp_path):
    simulated(tmp_path, scenario(car(1, "south", 40, laps=2)))
    lines = read_lines(tmp_path / "car-1.jsonl")
    back = next(line["slot"] for line in lines if "placed" in line) - lines[0]["slot"]
    browser.open(write_report(tmp_path).path, f"#car=1&slot={back - 2}")
    assert "Car 1 is off the road until" in browser.text("#now")
    assert not browser.all("#map .vehicle")
    assert browser.one("#distance .curve.chosen").get_attribute("d").count("M") == 2


# The middle of what each selector picks, in pixels.
MIDDLES = """
return [...arguments].map((selector) => {
  const { x, y, width, height } = document.querySelector(selector).getBoundingClientRect();
  return [x + width / 2, y + height / 2];
});
"""


def test_a_site_is_drawn_to_scale_with_each_authority_along_its_way(browser, tmp_path):
    simulated(tmp_path, on_site(EIGHT, robot(1, "a", "d", "a", laps=3), duration_s=40))
    lines = read_lines(tmp_path / "car-1.jsonl")
    # In its second lap, with an authority that ends round two corners, between c and d.
    lap_m, c_m = 16 * 2**0.5, 6 * 2**0.5
    slot = next(n for n, line in enumerate(lines) if line["authority_m"] > lap_m + c_m + 0.5)
    line = lines[slot]
    assert line["authority_m"] < lap_m + c_m + 8**0.5
    browser.open(write_report(tmp_path).path, f"#car=1&slot={slot}")
    assert [place.text for place in browser.all(".place")] == [*"adbcef"]
    dots = ".place:nth-of-type(1) circle", ".place:nth-of-type(2) circle"
    a, d, *drawn = (complex(x, -y) for x, y in browser.run(MIDDLES, *dots, ".body", "#map .authority .end"))
    body, end = (4 * (point - a) / (d - a) for point in drawn)
    assert body == pytest.approx(complex(line["x_m"], line["y_m"]), abs=0.03)
    assert end == pytest.approx(6 + 2j - (1 + 1j) / 2**0.5 * (line["authority_m"] - lap_m - c_m), abs=0.03)
    assert all(browser.one(f"#map .{kind}").get_attribute("d") for kind in ("lanes", "directions", "refuge"))
    assert not any(word in browser.text("main") for word in ("the line", "stop line", "junction", "box"))


def test_a_circle_of_waits_comes_first_and_is_drawn_on_the_map(browser, tmp_path):
    browser.open(write_report(in_a_circle(tmp_path)).path)
    assert "a circle of waits holds cars 1 and 2" in browser.text("h1")
    assert "Car 2 stands between “north” and “hub”, and has no room" in browser.text("#circles")
    assert browser.one("#circles").rect["y"] < browser.one("#story").rect["y"]
    assert len(browser.all("#map .in-circle")) == 2
    assert browser.one("#map .bay").get_attribute("d").count("M") == 3
    browser.open(tmp_path / "report.html", "#car=1&slot=0", width=360)
    assert not browser.all("#map .in-circle")
    assert browser.run("return document.documentElement.scrollWidth") <= 360


def test_the_name_of_a_place_stays_text(browser, tmp_path):
    name = MARKUP[:70].replace(">", " ")  # which a name may not hold
    site = {"nodes": {name: [0, 0], "__proto__": [3, 0]}, "ways": [{"nodes": [name, "__proto__"]}]}
    simulated(tmp_path, on_site(site, robot(1, name, "__proto__"), duration_s=0.5))
    browser.open(write_report(tmp_path).path)
    assert all(name in browser.text(selector) for selector in ("#story", "#now", "#cars"))
    assert browser.one(".place title").get_attribute("textContent") == name
    assert (browser.all("img, #ran"), len(browser.all("script"))) == ([], 2)


def test_a_repeat_is_drawn_apart_from_a_direct_message_and_a_station_is_no_car(browser, tmp_path):
    directory = simulated(tmp_path, "blind-corner")
    tick = next(n for n, line in enumerate(read_lines(directory / "radio-1.jsonl")) if "by_repeat" in line)
    browser.open(write_report(directory).path, f"#car=1&slot={tick}")
    assert "Has just heard station 9 Heard by a repeat car 2 Fault" in browser.text("#now")
    assert browser.all("#closeup path.message.repeated")
    assert browser.all("#closeup path.message:not(.repeated)")
    station, one = browser.run(MIDDLES, "#map .station path", '#map .vehicle[data-car="1"] .body')
    assert (browser.text("#map .station"), station[0] > one[0], station[1] < one[1]) == (
        "Station 9",
        True,
        True,
    )
    assert "9" not in [cell.text.split()[-1] for cell in browser.all("#cars tbody th")]
    browser.open(directory / "report.html", f"#car=9&slot={tick - 1}")
    assert "Station 9 has no vehicle" in browser.text("#now")
    assert "Sends again car" in browser.text("#now")
    assert browser.run(SWEEP) == []


def test_real_robots_are_drawn_through_a_gap_and_a_second_order(browser, tmp_path):
    with recording(EIGHT, tmp_path, roster=[1, 2]) as yard:
        robot = yard.add(1, "a", "b").go("ab")
        yard.add(2, "d", "e").go("de")
        yard.run(2)
        robot.is_mute = True
        yard.run(2)
        robot.is_mute = False
        assert yard.finish()
        robot.go("bd")
        yard.run(3)
    page = browser.open(write_report(yard.out).path, "#car=1&slot=30")
    assert "Car 1 has no pose" in page.text("#now")
    assert [each.get_attribute("data-car") for each in page.all("#map .vehicle")] == ["2"]
    page.open(yard.out / "report.html")
    assert "Car 1 is between “b” and “c”" in page.text("#now")
    assert page.all("#map .authority[data-of='1']")
    assert page.run(SWEEP) == []


NAMES = "Bus.1", "<img src=x>", "a_long_flow_from_the_north.17", *"456"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The page of a long run with named cars, on a site so large that a car is a dot on the whole of it."""
    directory = as_from_sumo(queued(tmp_path_factory.mktemp("town")), NAMES)
    drawing = json.loads((directory / "site-drawing.json").read_text())
    drawing["lanes"].append(drawing["lanes"][0] | {"points": [[200, 100], [210, 100]]})
    (directory / "site-drawing.json").write_text(json.dumps(drawing))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thinning, "MOST_DETAILED", 500)
        patch.setattr(thinning, "AROUND_TICKS", 30)
        return write_report(directory)


def off_centre(browser):
    """Return how far the chosen car is from the middle of the map, in pixels."""
    body, middle = (
        complex(*each) for each in browser.run(MIDDLES, "#map .vehicle.chosen .body", ".map-frame")
    )
    return body - middle


def body_pixels(browser):
    return browser.run("return document.querySelector('#map .vehicle.chosen .body').height.baseVal.value")


def test_a_town_opens_on_its_worst_wait_beside_the_places_where_time_was_lost(browser, town):
    browser.open(town.path)
    worst = town.account.tally.worst
    assert browser.text("#clock") == f"{worst.tick / 10:.1f} s"
    assert browser.text("#now h3").startswith(f"Car {NAMES[worst.car - 1]} stands")
    assert (abs(off_centre(browser)) < 2, body_pixels(browser)) == (True, pytest.approx(20))
    assert browser.text("#places li").startswith("A At junction “y”")
    assert all(browser.one(each).rect["y"] < 400 for each in ("#lead", "#map", "#places"))
    assert all(browser.all(f"#map {each}") for each in (".heat-3[d^=M]", ".rank", ".overview"))
    assert browser.all("img") == []
    browser.one("#map-heat").click()
    assert (browser.all("#map .rank"), bool(browser.all("#map .refuge"))) == ([], True)
    browser.open(town.path, "#car=5&slot=150")
    assert browser.text("#now li:last-child").endswith("and has stalled.")
    browser.open(town.path, "#car=6&slot=221")
    assert "does not keep the messages" in browser.text("#closeup")
    assert "Car 6 is between “s” and “x”" in browser.text("#now")
    assert browser.run(SWEEP) == []


def test_the_map_pans_zooms_and_follows_a_car(browser, town):
    browser.open(town.path)
    figure, clock = browser.one("#map"), browser.text("#clock")
    ActionChains(browser.driver, 0).drag_and_drop_by_offset(figure, 60, 30).perform()
    assert off_centre(browser) == pytest.approx(60 + 30j, abs=2)
    browser.press(Keys.RIGHT, "+")
    assert (off_centre(browser), browser.text("#clock")) == (pytest.approx(-30 + 45j, abs=2), clock)
    ActionChains(browser.driver, 0).scroll_from_origin(ScrollOrigin(figure, -30, 45), 0, -100).perform()
    browser.until(lambda: body_pixels(browser) == pytest.approx(45))
    assert off_centre(browser) == pytest.approx(-30 + 45j, abs=2)  # what is under the pointer stays there
    browser.one("#map-out").click()
    assert body_pixels(browser) == pytest.approx(30)
    x, y = browser.run(MIDDLES, ".map-frame")[0]
    for kind, reach in (("touchStart", 40), ("touchMove", 120), ("touchEnd", None)):
        points = [{"x": x - 40, "y": y, "id": 0}, {"x": x + reach, "y": y, "id": 1}] if reach else []
        browser.tell("Input.dispatchTouchEvent", type=kind, touchPoints=points)
    browser.until(lambda: body_pixels(browser) == pytest.approx(60))
    browser.press("f", "nn")
    assert (browser.text("#clock") != clock, abs(off_centre(browser)) < 2) == (True, True)
    browser.press("h")
    assert (body_pixels(browser) < 2, browser.all("#map .overview")) == (True, [])


# Each colour that the figures use, with the classes of what has it. The ground has no meaning to explain.
PAINTS = """
const ground = ".road, .box, .centre-line, .stop-line, .lanes, .directions, .place *, .scale, .grid, .zero";
const marks = ".divider, .current, .playhead, .nose, .row-mark, .dot, [class^=plate]";
const labelled = ".tag *, .rank *, .overview *";
const paints = (selector) =>
  [...document.querySelectorAll(`${selector} :is(rect, path, circle, line)`)]
    .filter((shape) => !shape.matches(`${ground}, ${marks}, ${labelled}`) && shape.getAttribute("d") !== "")
    .map((shape) => {
      const { fill, stroke } = getComputedStyle(shape);
      const edge = shape.closest(".down, .routine, .offline") ? stroke : "";
      const meaning = shape.closest("li")?.textContent ?? shape.closest("[class]").getAttribute("class");
      return [fill === "none" ? stroke : `${fill} ${edge}`, meaning];
    });
return [":is(#map, #diagram, #closeup, #distance, #speed)", ...arguments].map(paints);
"""


@pytest.mark.parametrize("name", ["town", "crash", "blind-corner"])
def test_every_colour_is_in_a_legend_and_no_label_is_cut(browser, town, tmp_path, name):
    browser.open(town.path if name == "town" else write_report(simulated(tmp_path, name)).path, width=700)
    drawn, keys, bars = browser.run(PAINTS, ".legend", "#diagram-panel .legend")
    assert len({paint for paint, _ in drawn}) > 8
    assert {kind for paint, kind in drawn if paint not in dict(keys)} == set()
    assert len(dict(bars)) == len({meaning for _, meaning in bars})
    labels = browser.run(
        "return [...document.querySelectorAll('#replay svg text')].map((n) => n.textContent)"
    )
    assert [text for text in labels if "…" in text or text in ("M", "S", "EN", "EX", "MAIN", "SAFE")] == []


@pytest.mark.parametrize("width", [360, 1280])
def test_no_panel_of_a_town_is_clipped(browser, town, width):
    browser.open(town.path, width=width)
    assert browser.run("return document.documentElement.scrollWidth") <= width
    clipped = """return [...document.querySelectorAll("section, section > :is(div, ol, ul):not(#rows)")]
        .filter((each) => each.scrollHeight > each.clientHeight + 2).map((each) => each.outerHTML)"""
    assert browser.run(clipped) == []


def test_a_wait_for_one_car_after_another_is_labelled_with_its_cause(browser, tmp_path):
    simulated(tmp_path, "blackout")
    rewrite(tmp_path, "car-1*", lambda line: line | {"reason": f"yields to car {2 + line['slot'] % 7}"})
    assert "giving way" in browser.open(write_report(tmp_path).path).text("#diagram")


def test_a_long_table_shows_the_worst_off_and_finds_the_others(browser, tmp_path):
    browser.open(write_report(_crowd(tmp_path, copies=10)).path)
    assert len(browser.all("#cars tbody tr:not([hidden])")) == 12
    browser.one("#find").send_keys("car 29")
    assert "Car 29 " in browser.text("#cars tbody")
    assert len(browser.all("#cars tbody tr:not([hidden])")) <= 3
    browser.one("#find").send_keys(Keys.BACKSPACE * 6)
    browser.one("#all-cars").click()
    assert len(browser.all("#cars tbody tr:not([hidden])")) == 30
