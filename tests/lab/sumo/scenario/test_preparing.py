"""How a user's scenario is read, routed and made ready, up to the runs under lights and signs."""

import csv
import gzip
import runpy
import zlib
from xml.etree import ElementTree

import pytest

from tests.lab.sumo.town import ACROSS, SHARED, TOWN, rebuild, trip, trips, write
from v2vd.errors import UsageError
from v2vd.lab.sumo import controls, figures, programs, runs
from v2vd.lab.sumo.scenario.preparing import prepare
from v2vd.lab.sumo.scenario.sumocfg import EXAMPLE, read_config

FILES = '<net-file value="town.net.xml"/><route-files value="cars.xml"/>'
NEEDS_SHARED = pytest.mark.skipif(not SHARED.exists(), reason="needs the reference data beside the project")


def routes_of(scenario):
    return ElementTree.fromstring(zlib.decompress(scenario.routes))


def conventional(scenario, control="as_given", scale=1.0, out=None):
    job = runs.Job(control, scenario.demand(scale), 1, scenario.duration_s, out=out, scale=scale)
    return runs.run(job, scenario=scenario)


def test_the_towns_network_is_what_netconvert_makes_of_its_typed_files(tmp_path):
    made, shipped = (ElementTree.parse(path).iter() for path in (rebuild(tmp_path), TOWN / "town.net.xml"))
    assert [(each.tag, each.attrib) for each in made] == [(each.tag, each.attrib) for each in shipped]


@pytest.mark.parametrize(
    "options",
    [
        f'<input>{FILES}</input><time><begin value="25200"/><end value="25260.0"/></time>',
        '<n v="town.net.xml"/><r v=" cars.xml , "/><b v="7:00:00"/><e v="0:07:01:00"/>',
        "<net>town.net.xml</net>\n<routes>\n cars.xml\n</routes><begin>2.52e4</begin><end>7:01:00</end>",
        r'<net value=".\town.net.xml"/><routes value="%63ars.xml"/><b v="25200"/><e v="25260"/><a v=""/>',
    ],
)
def test_each_way_to_write_a_configuration_gives_the_same(tmp_path, options):
    path = write(tmp_path, "")
    path.write_text(f"<sumoConfiguration>{options}</sumoConfiguration>", encoding="utf-16")
    files = tmp_path / "town.net.xml", [tmp_path / "cars.xml"], []
    assert read_config(path) == (path, *files, 25200, 25260, 1, [])


def test_files_may_be_packed_or_included_and_have_any_name(tmp_path):
    home = write(tmp_path / "a, b: é", trip("first", 1) + '<include href="sub dir/in.xml"/>').parent
    (home / "sub dir").mkdir()
    (home / "sub dir/in.xml").write_text(f"<routes>{trip('included', 3)}</routes>")
    (home / "x:1 2.xml.gz").write_bytes(gzip.compress(f"<routes>{trip('packed', 2)}</routes>".encode()))
    (home / "n,et.gz").write_bytes(gzip.compress((home / "town.net.xml").read_bytes()))
    files = '<net-file value="n,et.gz"/><route-files value="cars.xml,x:1 2.xml.gz"/>'
    (home / "my.sumocfg").write_text(f"<configuration>{files}</configuration>")
    scenario = prepare(home / "my.sumocfg")
    assert (scenario.name, scenario.cars, scenario.left_out) == (
        "my",
        {1: ["first", "packed", "included"]},
        [],
    )


def test_each_kind_of_demand_gives_its_cars_with_automated_types(tmp_path):
    additional = """
        <vType id="DEFAULT_VEHTYPE" length="3" sigma="0.9"/>
        <vTypeDistribution id="mix">
            <vType id="van" vClass="delivery"/><vType id="long" vClass="trailer"/>
        </vTypeDistribution>
        <route id="r" edges="west_mill mill_market"/>
        <routeDistribution id="either">
            <route id="up" edges="west_mill mill_hill" probability="1"/>
            <route id="down" edges="west_mill mill_river" probability="1"/>
        </routeDistribution>
        <taz id="A" edges="west_mill"/><taz id="B" edges="mill_hill"/>
        <vehicle id="additional" depart="50" route="r"/>"""
    routes = f"""
        {trip("at_begin", "begin")}
        <flow id="number" type="mix" begin="0" end="60" number="20" route="either"/>
        <flow id="period" begin="0" end="60" period="20" route="r"/>
        <flow id="hourly" begin="0" end="60" vehsPerHour="120" {ACROSS}/>
        <flow id="chance" begin="0" end="4" probability="1" from="hill_mill" to="mill_river"/>
        <interval begin="0" end="20"><flow id="interval" number="2" {ACROSS}/></interval>
        {trip("districts", 5, 'fromTaz="A" toTaz="B"')}
        {trip("nodes", 5, 'fromJunction="west" toJunction="park"')}
        {trip("taxi", 6, f'type="DEFAULT_TAXITYPE" {ACROSS}')}{trip("late", 4000)}{trip("unsorted", 7)}"""
    scenario = prepare(write(tmp_path, routes, additional=additional))
    flows = {"number": 20, "period": 3, "hourly": 2, "chance": 4, "interval": 2}
    singles = {"additional", "at_begin", "districts", "nodes", "taxi", "late", "unsorted"}
    assert set(scenario.cars[1]) == singles | {f"{flow}.{n}" for flow in flows for n in range(flows[flow])}
    assert (scenario.duration_s, scenario.left_out) == (4000, [])  # with no end, it lasts to the last car
    root = routes_of(scenario)
    types = {each.get("id"): each.attrib for each in root.iter("vType")}
    assert types.keys() == {"DEFAULT_VEHTYPE", "DEFAULT_TAXITYPE", "van", "long"}
    assert {(each["sigma"], each["speedDev"]) for each in types.values()} == {("0", "0")}
    assert (types["DEFAULT_VEHTYPE"]["length"], types["DEFAULT_TAXITYPE"]["vClass"]) == ("3.00", "taxi")
    assert {"west_mill mill_hill", "west_mill mill_river"} <= {
        each.get("edges") for each in root.iter("route")
    }
    assert None not in conventional(scenario).delays_s


def test_what_is_not_supported_is_named_and_the_rest_runs(tmp_path):
    network = rebuild(tmp_path).read_text()
    (tmp_path / "town.net.xml").write_text(
        network.replace('id="mill_river_0"', 'id="mill_river_0" allow="truck"')
    )
    additional = """
        <busStop id="halt" lane="mill_market_0" startPos="10" endPos="30"/>
        <rerouter id="detour" edges="west_mill"/><calibrator id="count" edge="west_mill" pos="1"/>
        <variableSpeedSign id="sign" lanes="west_mill_0"/><poly id="lake" shape="0,0 1,1"/>
        <inductionLoop id="loop" lane="west_mill_0" pos="1" file="loop.xml"/>"""
    routes = f"""
        <vType id="lorry" vClass="truck"/><vType id="tram" vClass="tram"/>
        <vType id="guided"><param key="has.rerouting.device" value="true"/></vType>
        <person id="walker" depart="0"><walk edges="west_mill"/></person>
        <personFlow id="crowd" begin="0" end="9" number="3"><walk edges="west_mill"/></personFlow>
        <container id="box" depart="0"><tranship edges="west_mill"/></container>
        {trip("car", 0, f'type="guided" {ACROSS}')}{trip("waiting", "triggered")}
        <trip id="bus" depart="1" {ACROSS}><stop busStop="halt" duration="500"/></trip>
        {trip("bike", 2, f'type="DEFAULT_BIKETYPE" {ACROSS}')}{trip("one", 2, f'type="tram" {ACROSS}')}
        {trip("lorry", 3, 'type="lorry" from="west_mill" to="mill_river"')}
        <flow id="lost" begin="3" end="9" number="4" from="mill_west" to="mill_hill"/>
        <vehicle id="broken" depart="4"><route edges="west_mill school_east"/></vehicle>"""
    scenario = prepare(write(tmp_path, routes, '<step-length value="1"/><seed value="3"/>', additional))
    assert sorted(scenario.left_out) == [
        "calibrators (1): count",
        "containers (1): box",
        "elements <poly> (1): lake",
        "flows of persons (1): crowd",
        "options of the configuration: step-length, seed",
        "persons (1): walker",
        "rerouters (1): detour",
        "settings of devices (1): has.rerouting.device",
        "stops, which these vehicles drive past (1): bus",
        "the output of detectors (1): loop",
        "variable speed signs (1): sign",
        "vehicles for which there is no route (5): lost.0, broken, lost.1, …",
        "vehicles of the class bicycle (1): bike",
        "vehicles of the class tram (1): one",
        "vehicles of the class truck that need a road closed to cars and buses (1): lorry",
        "vehicles that wait for a person, a container or a train to depart (1): waiting",
    ]
    run = conventional(scenario)
    assert run.names == ["car", "bus"]
    assert run.last_s < 200


@pytest.mark.parametrize(
    ("options", "nodes", "word"),
    [
        (["--no-internal-links"], ("", ""), "inside junctions"),
        ([], ("traffic_light", "unregulated"), "unregulated"),
    ],
)
def test_junctions_at_which_sumo_judges_nothing_are_made_so_that_it_does(tmp_path, options, nodes, word):
    rebuild(tmp_path, *options, nodes=nodes)
    scenario = prepare(write(tmp_path, trip("car")))
    (line,) = scenario.left_out
    assert word in line
    network = ElementTree.fromstring(zlib.decompress(scenario.networks["as_given"]))
    assert network.find("junction[@id='mill']").get("intLanes")
    assert network.find("junction[@id='mill']/request") is not None


def test_a_program_of_lights_in_an_additional_file_is_the_scenarios_own(tmp_path):
    links = len(ElementTree.parse(TOWN / "town.net.xml").find("tlLogic[@id='mill']/phase").get("state"))
    phases = f'<phase duration="200" state="{"r" * links}"/><phase duration="200" state="{"g" * links}"/>'
    program = f'<tlLogic id="mill" type="static" programID="mine" offset="0">{phases}</tlLogic>'
    loop = f'<inductionLoop id="loop" lane="west_mill_0" pos="1" file="{tmp_path / "loop.xml"}"/>'
    scenario = prepare(write(tmp_path, trip("car"), additional=program + loop), compare=True)
    assert conventional(scenario).delays_s[0] > 180 > conventional(scenario, "actuated").delays_s[0]
    assert not (tmp_path / "loop.xml").exists()


@pytest.mark.parametrize("scale", [0.35, 1.0, 2.6])
def test_the_cars_of_a_scale_are_those_that_sumo_runs(tmp_path, scale):
    flows = f"""<vType id="twice" scale="2"/><flow id="a" begin="35" end="700" period="31" {ACROSS}/>
        <flow id="b" type="twice" begin="35" end="700" period="97" from="hill_mill" to="mill_river"/>"""
    scenario = prepare(write(tmp_path, flows, f'<begin value="35"/><scale value="{scale}"/>'))
    run = conventional(scenario, scale=scale, out=tmp_path)
    assert sorted(run.names) == sorted(trips(tmp_path))
    assert len(run.names) == pytest.approx(scale * (22 + 2 * 7), rel=0.25)


def test_a_duration_and_a_scale_replace_the_configurations_own(tmp_path):
    flow = f'<flow id="a" begin="0" end="1000" period="10" {ACROSS}/>'
    path = write(tmp_path, flow, '<begin value="100"/><end value="200"/><scale value="3"/>')
    assert len(prepare(path).cars[3]) == 30
    assert prepare(path, 20, [1]).cars == {1: ["a.10", "a.11"]}


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("my.sumocfg", "", "my.sumocfg: line 1: not valid XML"),
        ("my.sumocfg", "<net/>", "give the NAME.sumocfg"),
        ("my.sumocfg", "<configuration/>", "net-file must name one network"),
        ("my.sumocfg", '<c><n v="town.net.xml"/></c>', "no route-files"),
        ("my.sumocfg", '<c><n v="gone.xml"/><r v="cars.xml"/></c>', "gone.xml: No such file"),
        ("my.sumocfg", f'<c>{FILES}<begin v="7:00"/></c>', "begin: '7:00' is not a time"),
        ("my.sumocfg", f'<c>{FILES}<begin v="9"/><end v="9"/></c>', "not after its begin"),
        ("my.sumocfg", f'<c>{FILES}<begin v="9"/></c>', "no car departs from 9 s on"),
        ("my.sumocfg", f'<c>{FILES}<scale v="nan"/></c>', "scale: 'nan'"),
        ("my.sumocfg", f"<c>{FILES}{FILES}</c>", "given twice"),
        ("town.net.xml", "<routes/>", "town.net.xml: not a SUMO network"),
        ("cars.xml", '<!DOCTYPE a [<!ENTITY b "c">]><routes/>', "cars.xml: line 1: .* no DOCTYPE"),
        ("town.net.xml", "<net/>", "town.net.xml: the network has no lanes"),
        ("cars.xml", f"<routes>{trip('a', 700_000)}</routes>", "limit of 7 days"),
        ("cars.xml", f"<routes>{trip('a', 'soon')}</routes>", "Invalid departure time for vehicle 'a'"),
        ("cars.xml", "<a>" * 99, "nested too deeply"),
        ("cars.xml", "\x1f\x8b\x08", "cars.xml: its gzip packing"),
        ("cars.xml", '<routes><include href="cars.xml"/></routes>', "include itself"),
        (
            "cars.xml",
            '<routes><trip id="a" depart="0" from="west_mil" to="mill_hill"/></routes>',
            "'west_mil'",
        ),
        ("cars.xml", f'<routes><trip id="a" depart="0" type="vam" {ACROSS}/></routes>', "'vam'"),
        ("cars.xml", f'<routes><flow id="a" end="9" number="999999999" {ACROSS}/></routes>', "limit of"),
        ("cars.xml", f'<routes><flow id="a" period="0.01" {ACROSS}/></routes>', "limit of"),
        ("cars.xml", '<routes><person id="p" depart="0"/></routes>', "no car departs .* persons"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, file, text, cause):
    path = write(tmp_path, trip("car"))
    (tmp_path / file).write_bytes(text.encode("latin-1"))
    with pytest.raises(UsageError, match=f"^{tmp_path}.*{cause}"):
        prepare(path)


@NEEDS_SHARED
def test_the_towns_routes_networks_and_options_are_those_of_the_reference_script(tmp_path, monkeypatch):
    def elements(root):
        return [(each.tag, each.attrib) for each in root.iter()][1:]

    monkeypatch.syspath_prepend(SHARED / "baselines")
    script = runpy.run_path(str(SHARED / "baselines/network_baselines.py"))
    theirs = script["Scenario"](TOWN / "town.net.xml", str(TOWN / "town.rou.xml"), 25200, 25500)
    ours, routes = (
        prepare(EXAMPLE, compare=True),
        ElementTree.parse(script["write_routes"](theirs, tmp_path)[0]),
    )
    for tag in "vehicle", "route", "vType":
        assert [each.attrib for each in routes_of(ours).iter(tag)] == [
            each.attrib for each in routes.iter(tag)
        ]
    networks = script["networks"](theirs, tmp_path)
    assert tuple(networks) == controls.ON_STREETS
    for control, path in networks.items():
        network = ElementTree.fromstring(zlib.decompress(ours.networks[control]))
        assert elements(network) == elements(ElementTree.parse(path))


@pytest.mark.slow
@NEEDS_SHARED
@pytest.mark.parametrize("name", ["cologne1", "ingolstadt1"])
def test_the_lights_and_signs_of_real_streets_give_the_reference_figures(name):
    scenario = prepare(SHARED / f"data/resco/{name}/{name}.sumocfg", compare=True)
    assert scenario.left_out == []
    with (SHARED / "baselines/network_results.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if row["scenario"] == name]
    assert len(expected) == len(controls.ON_STREETS)
    for row in expected:
        got = figures.pool([conventional(scenario, row["control"])])
        assert (got.crossed, got.unfinished) == (int(row["cars"]), int(row["unfinished"]))
        assert (got.mean_delay_s, got.collisions) == (float(row["mean_delay_s"]), int(row["collisions"]))
        assert got.p95_delay_s == pytest.approx(float(row["p95_delay_s"]), abs=0.051)


def test_a_control_that_netconvert_cannot_build_is_named_and_the_rest_are_kept(tmp_path, monkeypatch):
    run_program = programs.run_program

    def crashing(name, options):
        if "--tls.rebuild" in options:
            raise UsageError("SUMO's netconvert failed: it ended with status -11")
        return run_program(name, options)

    monkeypatch.setattr(programs, "run_program", crashing)
    scenario = prepare(write(tmp_path, trip("car")), compare=True)
    assert [*scenario.networks] == ["as_given", "free_flow", "priority", "allway_stop"]
    (line,) = scenario.left_out
    assert line.endswith("as SUMO's netconvert failed: it ended with status -11 (2): actuated, delay_based")


def test_a_network_that_sumo_cannot_load_gives_an_error_that_a_worker_can_send_back(tmp_path):
    scenario = prepare(write(tmp_path, trip("car")))._replace(networks={"as_given": zlib.compress(b"<net")})
    with pytest.raises(UsageError, match=r"my\.sumocfg: SUMO failed") as caught:
        runs.run(runs.Job("cumulative", 1, 1, 1, scale=1), scenario=scenario)
    assert caught.value.__context__ is None  # SUMO's own errors cannot be pickled


def test_a_program_of_sumo_that_cannot_be_run_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(programs.sumo_programs, "find", lambda: tmp_path)
    with pytest.raises(UsageError, match="duarouter cannot be run: No such file"):
        prepare(write(tmp_path, trip("car")))
