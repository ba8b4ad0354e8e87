import json

import pytest

from tests.support import v2vd
from v2vd.errors import UsageError
from v2vd.lab.check.summary import check


def lines(heading_deg, start_m, slots=80):
    """A trace with only the fields that every writer gives, of a car that goes a metre a slot."""
    rest = {"speed_mps": 10, "length_m": 4.5, "width_m": 1.8, "phase": "enter", "control": "safe"}
    places = [(1.75, start_m + n) if heading_deg == 0 else (start_m + n, -1.75) for n in range(slots)]
    return [
        json.dumps({"slot": 100 + n, "x_m": x_m, "y_m": y_m, "heading_deg": heading_deg, **rest}) + "\n"
        for n, (x_m, y_m) in enumerate(places)
    ]


NORTHWARD, COLLIDING, CLEAR = lines(0, -30), lines(90, -27), lines(90, -50)


@pytest.fixture
def run(tmp_path):
    def write(second, encoding="utf-8", newline="\n"):
        (tmp_path / "car-1.jsonl").write_text("".join(NORTHWARD))
        (tmp_path / "car-2.jsonl").write_text("".join(second), encoding, newline=newline)
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("second", "status", "collisions", "crossed"),
    [(CLEAR, 0, 0, 2), (COLLIDING, 1, 1, 2), (CLEAR[:30], 1, 0, 1), ([], 1, 0, 1)],
    ids=["clear", "collision", "stuck", "never appeared"],
)
def test_bare_traces_are_judged_and_the_status_says_how(run, second, status, collisions, crossed):
    result = v2vd("check", run(second), "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["collisions"], summary["crossed"]) == (status, collisions, crossed)
    assert (summary["agreement_slots"], summary["cars"][0]["delay_s"]) == (None, None)


def test_it_catches_cars_that_ignore_each_other_whatever_the_summary_claims(tmp_path):
    v2vd("sim", "crossing", "--protocol", "none", "--out", tmp_path)
    (tmp_path / "summary.json").write_text('{"collisions": 0}')
    result = v2vd("check", tmp_path)
    assert result.returncode == 1
    assert "COLLISION: cars 1 and 2" in result.stdout


@pytest.mark.parametrize(
    ("second", "encoding", "newline"),
    [
        *((COLLIDING, name, "\r\n") for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (COLLIDING, "utf-8", "\r"),
        ([line.replace(', "x_m"', '.0, "x_m"') for line in COLLIDING], "utf-8", "\n"),
        (COLLIDING[::-1], "utf-8", "\n"),
        (["\n", *COLLIDING, " \n"], "utf-8", "\n"),
        ([*COLLIDING, '{"slot": 180, "x_'], "utf-8", "\n"),
        (COLLIDING[:3] + COLLIDING[9:], "utf-8", "\n"),
    ],
)
def test_a_collision_is_found_however_the_trace_was_saved(run, second, encoding, newline):
    assert [(c.cars, c.slot) for c in check(run(second, encoding, newline)).contacts] == [((1, 2), 125)]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (COLLIDING[:20] + COLLIDING[40:], "slot: no line between 119 and 140"),
        ([*CLEAR, COLLIDING[0]], "slot: two different lines for 100"),
        ([CLEAR[0], "{oops\n", *CLEAR[1:]], "line 2: Invalid JSON"),
        ([CLEAR[0], CLEAR[1].strip() * 2], "line 2: Invalid JSON"),
        ([CLEAR[0].replace("-50", "NaN")], "line 1: x_m: Input should be a finite number"),
        ([CLEAR[0].replace("width_m", "w")], "line 1: width_m: Field required"),
    ],
)
def test_a_trace_that_proves_nothing_is_refused(run, second, message):
    directory = run(second)
    with pytest.raises(UsageError) as caught:
        check(directory)
    assert str(caught.value).startswith(f"{directory}/car-2.jsonl: {message}")


def test_no_trace_is_passed_over_for_its_name(run):
    directory = run(COLLIDING)
    renamed = (directory / "car-2.jsonl").rename(directory / "Car-2.JSONL")
    assert check(directory).collisions == 1
    renamed.rename(directory / "car-2 (copy).jsonl")
    with pytest.raises(UsageError, match="the name must be car-ID"):
        check(directory)


@pytest.mark.parametrize(
    ("name", "cause"), [("", "holds no car-ID"), ("no", "No such"), ("x" * 300, "too long")]
)
def test_a_wrong_directory_is_not_a_pass(tmp_path, name, cause):
    with pytest.raises(UsageError, match=cause):
        check(tmp_path / name)


def test_counts_and_agreement_come_from_the_radio_traces(run):
    directory = run(CLEAR)
    for car, first, agreed in ((1, 100, 103), (2, 101, 105)):
        slots = [
            {"slot": slot, "sent": "ENTER", "agreed": slot >= agreed, "late": 1, "early": car, "lost": 2}
            for slot in range(first, first + 10)
        ]
        (directory / f"radio-{car}.jsonl").write_text("\n".join(map(json.dumps, slots)))
    (directory / "kernel-2.jsonl").write_text('{"format": 1, "drops": 4}')
    summary = check(directory)
    assert summary.agreement_slots == 5
    assert [(car.late, car.lost, car.kernel_drops) for car in summary.cars] == [(20, 20, 0), (30, 20, 4)]
