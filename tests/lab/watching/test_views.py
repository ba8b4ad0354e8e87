from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.daemon.site_rig import eight
from tests.lab.watching.air import Air
from tests.wire.test_codec import messages
from tests.wire.test_site_codec import messages_2
from v2vd.core.site.geometry import Layout, route_of
from v2vd.lab.watching.sketch import sketch
from v2vd.lab.watching.views import TroubleLog, phase_change, screen
from v2vd.wire.codec import encode

MAP = """\
      |   N   |
      | v     |
      |       |
------+       +-------
  4

                #
------+       +-------
      |       |
      |       |
      |     1 |"""


def shown(board, width, height):
    return [line.plain for line in screen(board, "title", width, height)]


@pytest.mark.parametrize("scale", [1, 0.01, 10])
def test_the_map_is_the_same_at_any_scale_even_if_the_layout_is_unknown(scale):
    air = Air()
    places = {1: ("south", "left", -50), 2: ("west", "straight", 16), 3: ("west", "straight", 17)}
    places |= {4: ("south", "left", 40), 100: ("north", None, -25)}
    for car_id, (arm, turn, front_m) in places.items():
        size = {
            "front_mm": round(front_m * scale * 1000),
            "length_cm": round(450 * scale) if scale < 9 else 4095,
        }
        air.send(id=car_id, route=route_of(arm, turn), digest=5, **size)
    *lines, reach, junction = sketch(air.board.cars(), air.board.layout_of, 5)
    assert ("\n".join(lines), junction) == (MAP, "junction 0, box guessed")
    assert reach.startswith(f"arms {50 * scale:g} m")


def test_left_hand_traffic_is_drawn_on_the_left():
    air = Air()
    air.send(front_mm=-50_000)
    assert sketch(air.board.cars(), lambda _: replace(Layout(), drive_on="left"), 5)[10] == "      | 1     |"


@pytest.mark.parametrize(("width", "height"), [(80, 24), (120, 30), (60, 12), (200, 60)])
def test_of_200_cars_the_screen_shows_those_that_matter_and_counts_the_rest(width, height):
    air = Air()
    for step in range(2):
        for car_id in range(200):
            air.send(step, id=car_id, front_mm=-1000 * car_id, tail_mm=-(10**6), overrun=int(car_id == 150))
    air.send(1, id=999, overrun=1, front_mm=0)
    lines = shown(air.board, width, height)
    assert len(lines) == height
    rows = [line.split()[0] for line in lines if "straight" in line]
    assert rows == [*map(str, range(len(rows) - 1)), "!150"]
    assert any(line.startswith(f"and {201 - len(rows)} more") for line in lines)
    assert any("arms" in line for line in lines) == (height > 12)


@settings(max_examples=50)
@given(st.lists(messages | messages_2, max_size=4), st.integers(1, 160), st.integers(1, 50), st.booleans())
def test_any_messages_fit_any_terminal(sent, width, height, has_map):
    board = Air(eight() if has_map else None).board
    for message in sent:
        if car := board.take(encode(message), 1_797_500_000 * 10**9, "10.27.35.1"):
            assert phase_change(car).startswith(f"car {message.id}")
    lines = shown(board, width, height)
    assert len(lines) <= height
    assert max(map(len, lines)) <= width


def test_a_trouble_is_told_as_it_starts_and_ends_and_junk_only_once():
    air, log, lines = Air(), TroubleLog(), []
    for step in range(60):
        air.send(step, ahead_ms=max(0, 70 - step) if step < 30 else 0)
        air.board.take(b"\1", 0, "10.27.35.9")
        lines += log.changes(air.board)
    assert [line[:40] for line in lines] == [
        "garbage from 10.27.35.9: not one msgpack",
        "car 1: its clock is about 70 ms ahead",
        "car 1: no longer so: its clock is about ",
    ]
