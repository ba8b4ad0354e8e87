"""Whatever comes from a robot that gives its pose, or from the file of its journey."""

from hypothesis import strategies as st

from tests.car.pose.yard import BODY
from tests.daemon.vehicles.pose.rig import POSE, Desk, line
from tests.fuzz.spoil import altered, fuzz
from tests.fuzz.test_local import lines
from v2vd.car.pose.speed import speed_within
from v2vd.daemon.state.store import to_bytes
from v2vd.daemon.vehicles.pose.journey import Journey, journey_of

SAMPLES = [
    line(time_s=1.3, **POSE),
    line(time_s=1.3, **POSE, route=["a", "d", "a"], laps=2, end="leave"),
    line(path=[[1, 1], [4, 4], [6, 2]], pause=False, moved=True),
    line(path=[[5, 3]]),
]


def set_out(scratch):
    """Car 2 is switched off, so nothing is ever agreed."""
    (scratch / "journey").unlink(missing_ok=True)
    desk = Desk(scratch, roster=(1, 2)).say(line(route=["a", "c"]))
    desk.run()
    return desk


def is_kept_in_its_place(desk):
    """A trip begins with at most a length of authority."""
    most_mps = speed_within(BODY.length_m, 0.4, 0.6 * BODY.brake_mps2)
    return all(answer["max_speed_mps"] <= most_mps for answer in desk.answers)


@fuzz(st.lists(lines(*SAMPLES), min_size=1, max_size=3))
def test_no_line_lets_a_robot_drive_off_without_its_peers_consent(scratch, texts):
    desk = set_out(scratch)
    for text in texts:
        desk.say(text).run(1, with_poses=False)
    desk.run(4)
    assert is_kept_in_its_place(desk)


@fuzz(st.data())
def test_nor_does_any_journey(scratch, data):
    desk = set_out(scratch)
    sample = {
        key: list(value) if type(value) is tuple else value
        for key, value in journey_of(desk.link.pilot)._asdict().items()
    }
    fields = data.draw(altered(sample))
    desk.journey.write_bytes(to_bytes(Journey(*map(fields.get, Journey._fields))))
    desk = Desk(scratch, desk.stored, roster=(1, 2))
    desk.run(13)
    assert is_kept_in_its_place(desk)
