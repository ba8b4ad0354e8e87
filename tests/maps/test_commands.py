import json
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from PIL import Image

from tests.maps.rig import EIGHT, point_at, written
from tests.support import v2vd
from v2vd.maps.drawing import length_of
from v2vd.maps.loading import load, load_map
from v2vd.maps.picture.canvas import Line, Shape, Text, png, svg
from v2vd.maps.picture.layout import KEY, canvas_of
from v2vd.maps.picture.stretches import stretches_of

SVG = "{http://www.w3.org/2000/svg}"
BAYS = EIGHT.replace("[nodes]", '[nodes]\n"<g&" = [9, 2]\nh = [-5, 2]') + "".join(
    f"[[ways]]\nnodes = {pair}\ntwo_way = true\n" for pair in (["c", "<g&"], ["f", "h"])
)


@pytest.fixture
def bays(tmp_path):
    return written(tmp_path, "bays.toml", BAYS)


def test_import_writes_what_check_then_describes(bays, tmp_path):
    flags = "--max-length-m", 0.6, "--max-width-m", 0.3, "--speed-limit-mps", 2, "--stray-m", 0
    made = json.loads(v2vd("map", "import", bays, "--out", tmp_path / "site", *flags, "--json").stdout)
    checked = json.loads(v2vd("map", "check", tmp_path / "site", "--json").stdout)
    assert checked == made | {"map": str(tmp_path / "site"), "out": None}
    assert (made["lanes"], made["places"], made["bays"], made["sigma_m"]) == (10, 8, 2, 0.024)
    assert (made["most_vehicles"], made["warnings"]) == (1, [])
    site = load_map(tmp_path / "site", {})
    assert (site.sizes[-1], site.top_mps, site.stray_m) == ((0.6, 0.3), 2, 0)
    assert made["digest"] == f"{site.digest:08x}"
    assert {each.name for each in tmp_path.iterdir()} == {"bays.toml", "site"}


def test_check_warns_of_a_dead_end_and_exits_with_0(tmp_path):
    result = v2vd("map", "check", written(tmp_path, "open.toml", BAYS.removesuffix("two_way = true\n")))
    assert result.returncode == 0
    assert "Warning: dead ends, from which a vehicle can only leave the map: 'h'" in result.stdout
    assert "If no vehicle heads for a bay that is taken, up to" in result.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("check", "missing.toml"), "missing.toml: No such file"),
        (("check", "bays.toml", "--max-length-m", "nan"), "--max-length-m"),
        (("check", "bays.toml", "--level", "L1"), "only an Open-RMF graph"),
        (("import", "bays.toml", "--out", "./bays.toml"), "is the map itself"),
        (("import", "bays.toml", "--out", "no/site"), "directory that exists"),
        (("show", "bays.toml", "--out", "map.jpg"), ".svg or .png"),
    ],
)
def test_a_wrong_call_gets_its_cause_and_status_2(bays, words, cause):
    result = v2vd("map", *words, "--json", cwd=bays.parent)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_show_writes_a_png_with_every_colour(bays, tmp_path):
    assert v2vd("map", "show", bays, "--out", tmp_path / "map.PNG").returncode == 0
    assert (tmp_path / "map.PNG").read_bytes() == png(canvas_of(load(bays, {}), "bays.toml"))
    with Image.open(tmp_path / "map.PNG") as image:
        below_key = image.crop((0, 90, *image.size)).getcolors(1 << 20)
    assert {colour for colour, _ in KEY.values()} <= {
        "#" + bytes(rgb).hex() for n, rgb in below_key if n > 50
    }


def test_the_svg_names_every_lane_and_place_as_text(bays):
    compiled = load(bays, {})
    picture = ET.fromstring(svg(canvas_of(compiled, "<script>")))
    texts = {each.text for each in picture.iter(f"{SVG}text")}
    assert {*compiled.site_map.places, *(lane.name for lane in compiled.site_map.lanes)} <= texts
    assert {each.tag.removeprefix(SVG) for each in picture.iter()} == {
        *("svg", "rect", "polyline", "polygon", "text", "title")
    }


def test_north_is_up_and_arrows_point_the_way(tmp_path):
    north = "[nodes]\ns = [0, 0]\nn = [0, 5]\n[[ways]]\nnodes = ['s', 'n']"
    marks = canvas_of(load(written(tmp_path, "m.toml", north), {}), "").marks
    labels = {mark.text: mark.middle for mark in marks if isinstance(mark, Text)}
    (lane,) = (mark for mark in marks if isinstance(mark, Line) and mark.title)
    arrow = next(mark.points for mark in marks if isinstance(mark, Shape))
    assert labels["n"].imag < labels["s"].imag
    assert lane.points[-1].imag < lane.points[0].imag
    assert arrow[0].imag < min(point.imag for point in arrow[1:])


def test_stretches_cover_each_lane_and_show_its_refuges(bays):
    site = load_map(bays, {})
    for lane, length_m in enumerate(site.lengths_m):
        own = [each for each in stretches_of(site) if each.lane == lane]
        assert sum(length_of(each.points) for each in own) == pytest.approx(length_m)
        assert [each.points[0] for each in own if each.kind in ("refuge", "bay")] == pytest.approx(
            [point_at(site, lane, refuge.start_m) for refuge in site.refuges[-1][lane]]
        )


def test_the_manuals_map_gives_the_manuals_output(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "learn" / "your-map.md").read_text()
    written(tmp_path, "floor.toml", re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert v2vd("map", "check", "floor.toml", cwd=tmp_path).stdout in page
