import pytest

from tests.config.reference import DOCS, assert_in_step, example
from v2vd.config.common import BodyKeys, Intersection, PaperTuning, Start
from v2vd.config.daemon import BsmKeys, Clock, Config, Metrics, Network, load_config
from v2vd.config.keys import Security
from v2vd.config.site import SiteKeys
from v2vd.config.vehicles import Gpsd, GpsdOnSite, Linked, Posed, Simulated
from v2vd.errors import UsageError

TEXT = """# Zoë's car
id = 1
roster = [1, 2]

[network]
interface = "lo"

[vehicle]
arm = "south"
turn = "left"
distance_m = 60.5
"""


@pytest.fixture
def load(tmp_path):
    def load(content=TEXT, **environment):
        path = tmp_path / "ma voiture é.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, environment)

    return load


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("south", "South ").replace("left", "LEFT") + 'source = "Simulated"',
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    config = load(content)
    assert (config.vehicle.arm, config.vehicle.distance_m) == ("south", 60.5)
    assert config == load()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("60.5", "60,5", "line 11: write a decimal point, not a comma"),
        ('"south"', "south", "line 9: put text in quotes"),
        ('"south"', "“south”", "line 9: write straight quotes"),
        ("id = 1", "id\xa0= 1", "line 2: there is an invisible character"),
        ("id = 1", "id = 1\nid = 2", "line 3: this key or table is given twice"),
        (
            "60.5",
            "60.5\nhardest_brake_mps2 = 4",
            "vehicle.hardest_brake_mps2: must be at least brake_mps2, 4.5",
        ),
        (
            "60.5",
            "60.5\nhardest_brake_mps2 = 21",
            "vehicle.hardest_brake_mps2: should be less than or equal to 20",
        ),
        ("60.5", "nan", "vehicle.distance_m: should be a finite number"),
        ("60.5", '"60.5"', "vehicle.distance_m: should be a number, with no quotes"),
        ("# Z", "```toml\n#", "line 1: remove the ``` lines"),
        ('"lo"', '""', "network.interface: must not be empty"),
        ("60.5", "5", "vehicle.distance_m: the car cannot stop from where it starts"),
        ("60.5", "0x" + "f" * 5000, "vehicle.distance_m: the number is too large"),
        ("60.5", "[" * 5000, "nested too deeply"),
        ("distance_m", "distanse_m", "vehicle.distanse_m: unknown key; did you mean distance_m?"),
        ("south", "suoth", "vehicle.arm: should be 'north', 'east', 'south' or 'west', not 'suoth'"),
        ("60.5", '60\nsource = "sockett"', "vehicle.source: 'sockett' is unknown; did you mean socket?"),
        ("60.5", "60\nlength_m = 6", "vehicle.length_m: 6 m is more than intersection.max_length_m"),
        ("60.5", "60\nslot_ms = 50", "vehicle.slot_ms: unknown key here; it belongs at the top"),
        ("id = 1", "id = 1\nport = 5", "port: unknown key here; it belongs in the table network"),
        ("id = 1", "id = true", "id: should be a valid integer"),
        ("id = 1", "id = 3", "roster: must include this car's own id, 3"),
        ("[1, 2]", "[1, 2, 2]", "roster: id 2 is repeated"),
        ("[1, 2]", '[1]\nprotocol = "paper"', "roster: the paper's protocol needs a roster of exactly two"),
        ('interface = "lo"', "", "network.interface: this key is required"),
        ('"lo"', '"lo"\ngroup = "10.0.0.1"', "network.group: '10.0.0.1' is no multicast group"),
        ('"lo"', '"lo"\ngroup = "ff0e::1"', "network.group: 'ff0e::1' is not link-local"),
        ("# Z", "#" * 2**20, "larger than the limit of 1 MiB"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_told_with_file_place_and_cause(load, tmp_path, old, new, message):
    with pytest.raises(UsageError) as caught:
        load(TEXT.replace(old, new))
    assert str(caught.value).startswith(f"{tmp_path}/ma voiture é.toml: {message}")


def test_a_legacy_code_page_in_a_value_is_not_guessed_at(load):
    with pytest.raises(UsageError, match="state_dir: not readable as text"):
        load(('state_dir = "é"\n' + TEXT).encode("cp1252"))


def test_variables_override_the_file_and_others_are_left_alone(load):
    config = load(
        V2VD_ID="2",
        V2VD_NETWORK__INTERFACE="10",
        V2VD_CLOCK__OFFSET_MS="-2.5",
        V2VD_PROTOCOL="paper",
        V2VD_BIN="x",
    )
    assert (config.id, config.network.interface, config.clock.offset_ms) == (2, "10", -2.5)
    assert config.protocol == "paper"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("V2VD_ID", "one", r"id \(set by V2VD_ID\): should be a valid integer"),
        ("V2VD_ROSTERS", "[1]", "set by V2VD_ROSTERS.*did you mean roster"),
        ("V2VD_NETWORK__PROT", "1", "set by V2VD_NETWORK__PROT.*did you mean port"),
        ("V2VD_NETWORK_INTERFACE", "eth0", "write V2VD_NETWORK__INTERFACE"),
        ("V2VD_ID__X", "1", "V2VD_ID__X: id is not a table"),
    ],
)
def test_a_wrong_variable_is_named(load, name, text, message):
    with pytest.raises(UsageError, match=message):
        load(**{name: text})


@pytest.mark.parametrize("key", ["ROUTE", "LAPS", "END"])
def test_a_missing_underscore_is_named_for_the_keys_of_a_vehicle_on_a_site_too(load, key):
    text = TEXT.partition("[vehicle]")[0] + '[site]\nmap = "track.toml"\n[vehicle]\nroute = ["a", "b"]'
    with pytest.raises(UsageError, match=f"write V2VD_VEHICLE__{key}, with two underscores"):
        load(text, **{f"V2VD_VEHICLE_{key}": "3"})


@pytest.mark.parametrize(
    ("heading", "model", "without"),
    [
        (
            "Top level",
            Config,
            {"intersection", "paper", "network", "clock", "metrics", "vehicle", "bsm", "security", "site"},
        ),
        ("`[network]`", Network, ()),
        ("`[clock]`", Clock, ()),
        ("`[metrics]`", Metrics, ()),
        ("`[security]`", Security, ()),
        ("`[bsm]`", BsmKeys, ()),
        ("`[intersection]`", Intersection, ()),
        ("`[site]`", SiteKeys, ()),
        ("`[paper]`", PaperTuning, ()),
        ("`[vehicle]`", BodyKeys, ()),
        ('`source = "simulated"`', Simulated, {"source", *Start.model_fields}),
        ('`source = "socket"`', Linked, {"source", *BodyKeys.model_fields}),
        ('`source = "pose"`', Posed, Linked.model_fields),
        ('`source = "gpsd"`', Gpsd, Linked.model_fields),
        ('`source = "gpsd"` on a site', GpsdOnSite, Gpsd.model_fields),
    ],
)
def test_the_reference_gives_every_key_default_and_limit(heading, model, without):
    assert_in_step("configuration.md", heading, model, without)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("CLOCK__NTP", "ntp://clock", "clock.ntp .*is no host or host:port"),
        ("CLOCK__NTP", "clock:0", "clock.ntp .*is no host or host:port"),
        ("CLOCK__NTP", "a..b", "clock.ntp .*is no host or host:port"),
        ("NETWORK__PEERS", '["10.0.0.1", "car2"]', r"network.peers\[2\] .*'car2' is no IP address"),
        ("NETWORK__PEERS", '["239.0.0.1"]', "not the address of one machine"),
        ("NETWORK__PEERS", '["10.0.0.1", "10.0.0.1"]', "is repeated"),
        ("NETWORK__PEERS", '["fe80::1"]', r"network.peers\[1\] .*must be IPv4"),
        ("METRICS__ADDRESS", "0.0.0.0", "metrics.port: this key is required"),
        ("METRICS__PROT", "1", "did you mean port"),
    ],
)
def test_a_wrong_address_is_named(load, name, text, message):
    with pytest.raises(UsageError, match=message):
        load(**{f"V2VD_{name}": text})


def test_an_empty_variable_switches_ntp_off_and_v2vd_config_is_no_key(load):
    text = TEXT + '[clock]\nntp = "clock"'
    assert load(text, V2VD_CONFIG="car.toml").clock.ntp == "clock"
    assert load(text, V2VD_CLOCK__NTP="").clock.ntp is None


def test_the_references_example_loads(load):
    assert load(example("configuration.md")).roster == [1, 2]


GNSS = DOCS.parent / "deploy" / "examples" / "gnss.toml"


def test_the_example_with_a_receiver_loads():
    config = load_config(GNSS, {"V2VD_VEHICLE__GPSD": "::1", "V2VD_VEHICLE__TURN": "Left"})
    assert (config.vehicle.address, config.vehicle.turn) == (("::1", 2947), "left")
    assert config.rules.site.bearings_deg == (20, 110, 200, 290)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("INTERSECTION", "{}", "intersection.latitude_deg.* is missing"),
        ("VEHICLE__GPSD", "gpsd://pi", "vehicle.gpsd .*is no host or host:port"),
        ("VEHICLE__SOURCE", "socket", "vehicle.antenna_m: .*it goes with another vehicle.source"),
        ("VEHICLE__ANTENNA_M", "5", "vehicle.antenna_m .*at most length_m"),
        ("VEHICLE__TURN", "lefft", "vehicle.turn .*'left', 'straight' or 'right'"),
    ],
)
def test_a_wrong_key_for_a_receiver_is_named(name, text, message):
    with pytest.raises(UsageError, match=message):
        load_config(GNSS, {f"V2VD_{name}": text})
