"""Where a map lies on the Earth."""

import cmath
import subprocess
import sys
import xml.etree.ElementTree as ET
from math import radians

import pytest
from geographiclib.geodesic import Geodesic

from tests.maps.rig import EIGHT, needs, read, shared, written
from tests.maps.test_roads import OSM, edge, net
from v2vd.config.site import SiteKeys
from v2vd.errors import UsageError
from v2vd.maps import loading
from v2vd.maps.anchor import Anchor
from v2vd.maps.formats import netconvert, proj
from v2vd.reading import validate

UTM_32 = "+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"


def located(projection, offset="-690000,-5330000"):
    return net(f'<location netOffset="{offset}" projParameter="{projection}"/>', edge("a", 0, 9))


@pytest.mark.parametrize("centre", [(48.1, 11.5), (-33.9, 151.2), (0, 179.999), (89.9, -70)])
def test_a_plane_round_a_point_keeps_distances_and_bearings(centre):
    anchor = Anchor(*centre, 30)
    for bearing_deg in range(0, 360, 45):
        line = Geodesic.WGS84.Direct(*centre, bearing_deg, 2000)
        point, north = anchor.to_map(line["lat2"], line["lon2"])
        outwards = cmath.rect(1, radians(90 + 30 - bearing_deg))
        assert point == pytest.approx(2000 * outwards, abs=0.001)
        assert north * cmath.rect(1, -radians(line["azi2"])) == pytest.approx(outwards, abs=1e-6)
        assert anchor.to_earth(point) == pytest.approx((line["lat2"], line["lon2"]), abs=1e-8)


@pytest.mark.parametrize("place", [(-48.1, -168.5), (48.1, -168.5), (0, 101.5), (90, 0), (-90, 0)])
def test_no_far_place_on_the_earth_is_near_the_map(place):
    assert 4e6 < abs(Anchor(48.1, 11.5).to_map(*place)[0]) < 1e8


@pytest.mark.parametrize(
    ("projection", "latitude", "longitude"),
    [
        (UTM_32, 48.7, 11.9),
        ("+proj=utm +zone=56 +south +ellps=GRS80 +towgs84=0,0,0,0,0,0,0", -33.9, 151.2),
        ("+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996 +x_0=400000 +y_0=-100000 +datum=WGS84", 57.1, -5.5),
    ],
)
def test_a_network_is_placed_as_proj_placed_it(tmp_path, projection, latitude, longitude):
    needs("sumo")
    places = {
        "1": (latitude, longitude),
        "2": (latitude + 0.01, longitude),
        "3": (latitude, longitude + 0.02),
    }
    nodes = "".join(f'<node id="{name}" lat="{lat}" lon="{lon}"/>' for name, (lat, lon) in places.items())
    ways = "".join(
        f'<way id="1{end}"><nd ref="1"/><nd ref="{end}"/><tag k="highway" v="primary"/></way>' for end in "23"
    )
    written(tmp_path, "map.osm", f'<osm version="0.6">{nodes}{ways}</osm>')
    options = "--osm-files=map.osm", f"--proj={projection}", "--precision=4"
    netconvert._run([*options, "--output-file=net.xml"], str(tmp_path))
    theirs = {
        each.get("id"): complex(float(each.get("x")), float(each.get("y")))
        for each in ET.parse(tmp_path / "net.xml").iter("junction")
    }
    anchor = read(tmp_path / "net.xml").anchor
    for name, place in places.items():
        assert anchor.to_map(*place)[0] == pytest.approx(theirs[name], abs=0.001)
    north = (theirs["2"] - theirs["1"]) / abs(theirs["2"] - theirs["1"])
    assert abs(north - 1j) > 0.01  # the grid is turned
    assert anchor.to_map(latitude + 0.005, longitude)[1] == pytest.approx(north, abs=1e-5)


def test_a_real_network_is_in_its_city():
    drawing = read(shared("resco/cologne1/cologne1.net.xml"))
    assert drawing.anchor.to_earth(drawing.lanes[0].points[0]) == pytest.approx((50.93, 6.93), abs=0.02)


@pytest.mark.parametrize(
    ("projection", "cause"),
    [
        ("+proj=merc +datum=WGS84", "neither UTM nor transverse Mercator"),
        ("-", "neither UTM nor transverse Mercator"),
        ("+proj=utm", "zone should be a number"),
        ("+proj=tmerc +lon_0=9 +ellps=bessel", "'+ellps=bessel' is not supported"),
        (UTM_32 + " +towgs84=598,73,418", "'+towgs84=598,73,418' is not supported"),
        ("+proj=tmerc +units=us-ft", "'+units=us-ft' is not supported"),
        ("+proj=tmerc +k=0.9", "not true to scale"),
    ],
)
def test_a_projection_that_cannot_be_used_leaves_a_warning_and_no_place(tmp_path, projection, cause):
    drawing = read(written(tmp_path, "net", located(projection)))
    assert (drawing.anchor, cause in drawing.warnings[-1]) == (None, True)


def test_a_network_with_no_projection_has_no_place_and_no_warning(tmp_path):
    drawing = read(written(tmp_path, "net", located("!")))
    assert (drawing.anchor, drawing.warnings) == (None, ())


ROAD = """<OpenDRIVE><header revMajor="1" revMinor="6">{}</header>
<road id="1" length="50" junction="-1"><planView>
<geometry s="0" x="10" y="20" hdg="0" length="50"><line/></geometry>
</planView><lanes><laneSection s="0"><center><lane id="0" type="none"/></center>
<right><lane id="-1" type="driving">
<width sOffset="0" a="3" b="0" c="0" d="0"/></lane></right></laneSection></lanes></road></OpenDRIVE>"""


def test_opendrive_is_placed_by_its_reference_and_offset(tmp_path):
    needs("sumo")

    def drawing(projection=UTM_32, hdg=0):
        offset = f'<offset x="600000" y="5000000" z="0" hdg="{hdg}"/>'
        header = f"<geoReference><![CDATA[{projection}]]></geoReference>{offset}"
        return read(written(tmp_path, "map", ROAD.format(header)))

    placed = drawing()
    assert placed.lanes[0].points[0] == pytest.approx(10 + 18.5j)
    assert proj.anchor_of(UTM_32, 0j).to_map(*placed.origin)[0] == pytest.approx(6e5 + 5e6j, abs=0.001)
    for other, cause in (drawing(hdg=0.5), "hdg"), (drawing("+lat_0=49 +lon_0=8"), "its geoReference"):
        assert (other.anchor, cause in other.warnings[-1]) == (None, True)


def test_openstreetmap_is_placed_at_its_nodes(tmp_path):
    needs("sumo")
    drawing = read(written(tmp_path, "map", OSM.format("")))
    east = next(lane for lane in drawing.lanes if lane.name == "11_0")
    assert drawing.anchor.to_map(57.7, 11.902)[0] == pytest.approx(east.points[-1], abs=0.002)


def test_a_compiled_map_keeps_its_place_and_needs_no_library_for_it(tmp_path):
    source = written(tmp_path, "net", located(UTM_32))
    compiled = written(tmp_path, "site.v2vd", loading.to_bytes(source, {}))
    script = (
        "import sys; from v2vd.config.site import SiteKeys; site = SiteKeys(map=sys.argv[1]);"
        "print(site.anchor, site.compiled.digest, {'numpy', 'shapely', 'sumo'} & set(sys.modules))"
    )
    said = subprocess.run(
        [sys.executable, "-c", script, compiled], capture_output=True, text=True, check=True
    )
    site = SiteKeys(map=str(source))
    assert said.stdout == f"{site.anchor} {site.compiled.digest} set()\n"


def test_the_place_is_in_the_digest_however_it_is_written(tmp_path):
    typed = str(written(tmp_path, "eight.toml", EIGHT))
    here = {"latitude_deg": 48.1, "longitude_deg": 0}

    def digest(path=typed, **keys):
        return SiteKeys(map=str(path), **keys).compiled.digest

    assert digest(**here) == digest(**here | {"longitude_deg": -0.0, "bearing_deg": -360})
    others = (
        {},
        here,
        here | {"latitude_deg": 48.1000001},
        here | {"longitude_deg": 1},
        here | {"bearing_deg": 1},
    )
    assert len({digest(**keys) for keys in others}) == len(others)
    nets = (
        located(UTM_32),
        located(UTM_32, "-690000,-5330001"),
        located(UTM_32.replace("32", "33")),
        located("!"),
    )
    assert len({digest(written(tmp_path, "net", text)) for text in nets}) == len(nets)


@pytest.mark.parametrize(
    ("text", "keys", "line"),
    [
        (EIGHT, {"latitude_deg": 48}, "longitude_deg: is missing"),
        (EIGHT, {"bearing_deg": 48}, "latitude_deg: is missing"),
        (located(UTM_32), {"latitude_deg": 48, "longitude_deg": 11}, "the map has its own place"),
        (
            net(edge("a", 690_000, 690_009)),
            {"latitude_deg": 48, "longitude_deg": 11},
            "too far from its lanes",
        ),
    ],
)
def test_a_wrong_place_is_refused(tmp_path, text, keys, line):
    with pytest.raises(UsageError, match=line):
        validate(SiteKeys, {"map": str(written(tmp_path, "map", text)), **keys}, "car.toml")
