"""What the fleet owes to a scenario: its departures and arrivals, moving roundabouts, and honest notes."""

from cmath import rect
from math import pi

import pytest

from tests.lab.sumo.city.rig import car, network, run
from v2vd.core.safety.on_site.rival import Rival
from v2vd.lab.sumo.city import loops
from v2vd.lab.sumo.city.audiences import Audiences

ROAD = {"nodes": {"a": (0, 0), "b": (100, 0)}, "edges": {"ab": {}}}
CROSS = {
    "nodes": {"w": (-60, 0), "e": (60, 0), "s": (0, -60), "n": (0, 60), "X": (0, 0)},
    "edges": {name: {} for name in ("wX", "Xe", "sX", "Xn")},
}
SHORT_EXIT = {"Xe": {"length": 0.2}, "ef": {}}
MEETING = [car("wXe"), car("sXn"), car("wXn", 1), car("sXe", 1)]


def test_the_wait_at_an_overloaded_entry_is_in_sumos_own_file(tmp_path):
    outcome = run(network(tmp_path, **ROAD), [car("ab", 1)] * 6)
    assert (outcome.collisions, outcome.unfinished, outcome.notes) == ([], [], [])
    entered_s = sorted((float(trip["depart"]), float(trip["departDelay"])) for trip in outcome.trips.values())
    assert [delay_s for _, delay_s in entered_s] == pytest.approx([at_s - 1 for at_s, _ in entered_s])
    assert entered_s[0][1] <= 0.2
    assert entered_s[-1][1] > 5 * 7.5 / 13.9  # five lengths and gaps at the limit


def test_a_car_enters_and_arrives_where_it_asks_to(tmp_path):
    cars = [car("ab", departPos=20, arrivalPos=60), car("ab", 3, arrivalPos=-70), car("ab", 6)]
    trips = run(network(tmp_path, **ROAD), cars).trips
    places_m = [(float(trips[n]["departPos"]), float(trips[n]["arrivalPos"])) for n in range(3)]
    assert places_m == [(20, 60), (5.1, 30), (5.1, 100)]


def test_no_car_counts_on_a_bus_being_further_on_than_it_is_on_a_short_first_edge(tmp_path, monkeypatch):
    limit, gains_m = Rival.limit, []

    def noted(rival, passages, own, own_id, below_m):
        if rival.message.speed and not rival.tail_m:  # its centre has not reached its first lane
            moving, standing = (
                limit(Rival(message, rival.meeting), passages, own, own_id)[0]
                for message in (rival.message, rival.message._replace(speed=0))
            )
            gains_m.append(0.0 if moving == standing else moving - standing)
        return limit(rival, passages, own, own_id, below_m)

    monkeypatch.setattr(Rival, "limit", noted)
    net = network(tmp_path, CROSS["nodes"] | {"e": (8, 0), "f": (60, 0)}, CROSS["edges"] | SHORT_EXIT)
    outcome = run(net, [car("Xef", 2, "bus", departSpeed=3), car("sXn", 1)], end_s=30)
    assert (outcome.collisions, outcome.unfinished, set(gains_m)) == ([], [], {0.0})


def test_no_message_is_withheld_from_a_car_that_has_its_author_for_a_rival(tmp_path, monkeypatch):
    of, given = Audiences.of, []

    def checked(audiences, message):
        audience = of(audiences, message)
        protocols = audiences._protocols
        rivals = {rival.id for rival in protocols[message.id].rivals.near} & protocols.keys()
        rivals |= {n for n, each in protocols.items() if message.id in [r.id for r in each.rivals.near]}
        given.extend(n in [node.id for node in audience] for n in rivals if message.claim.lanes)
        return audience

    monkeypatch.setattr(Audiences, "of", checked)
    assert not run(network(tmp_path, **CROSS), MEETING, decay_per_m=0.002).unfinished
    assert len(given) > 500
    assert all(given)


@pytest.mark.parametrize(
    ("radio", "note"),
    [
        ({"range_m": 30}, "cars were out of the radio's range (30 m) of one whose claim met their own: "),
        ({"bit_rate_mbps": 0.05}, "the radio ran out of airtime: "),
    ],
)
def test_a_run_says_when_the_radio_fell_short(tmp_path, radio, note):
    (said,) = run(network(tmp_path, **CROSS), MEETING, end_s=10, **radio).notes
    assert said.startswith(note)


@pytest.mark.slow
@pytest.mark.parametrize("is_protected", [True, False])
def test_a_roundabout_fills_up_for_good_unless_cars_leave_room(tmp_path, monkeypatch, is_protected):
    if not is_protected:
        monkeypatch.setattr(loops, "SMALL_RISK", 1.0)
    ring, arms, nodes = "ABC", "abc", {}
    for n in range(3):
        for name, radius_m in (ring[n], 20), (arms[n], 70):
            place = rect(radius_m, 2 * pi * n / 3)
            nodes[name] = round(place.real), round(place.imag)
    ways = [arms[n] + (ring * 2)[n : n + 4] + arms[n] for n in range(3)]
    edges = {way[at : at + 2]: {"speed": 8} for way in ways for at in range(len(way) - 1)}
    outcome = run(network(tmp_path, nodes, edges), [car(way) for way in ways] * 5, end_s=90)
    assert (outcome.collisions, bool(outcome.unfinished)) == ([], not is_protected)
