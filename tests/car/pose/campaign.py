"""Random runs of strangers' robots on small maps, with loss and restarts. Each replays from its seed."""

import json
from cmath import rect
from contextlib import suppress
from math import pi
from random import Random

from tests.car.pose.strangers import Habits, Stranger
from tests.car.pose.yard import Yard, keys_of
from tests.sites import AISLE, EIGHT, site
from v2vd.core.settings import Body
from v2vd.core.site.routes import NoWayError, way_past
from v2vd.daemon.vehicles.pose.journey import journey_of

PLUS = {"w": (-3, 0), "e": (3, 0), "s": (0, -3), "n": (0, 3), "x": (0, 0)}
QUEUE = {"a": (-5, 0), "b": (-3.5, 0), "c": (3, 0), "d": (4.5, 0), "s": (0, -3), "n": (0, 3)}
MERGE = {"a": (-3, 0), "b": (-2, -2), "x": (0, 0), "y": (2, 0), "c": (4, 2), "d": (2, -3)}
CONVOY = {"a": (0, 0), "b": (1, 0), "c": (2, 0), "d": (9, 0), "e": (10.5, 0), "f": (12, 0)}
NARROW = {"a": (0, 0), "b": (2.5, 0), "c": (5, 0), "d": (5, 0.8), "e": (2.5, 0.8), "f": (0, 0.8)}
SQUARE = {"a": (0, 0), "b": (4, 0), "c": (4, 3), "d": (0, 3)}
# A map, and for each robot the routes that it drives. No robot parks in the way of another.
CASES = {
    "cross": (site(PLUS, "we", "sn"), ["we", "sn"]),
    "turns": (site(PLUS, "wxe", "sxn"), ["wn", "se"]),
    "queue": (site(QUEUE, "abcd", "sn"), ["ac", "bd", "sn"]),
    "merge": (site(MERGE, "axyc", "bx", "yd"), ["ad", "bxyc"]),
    "shuttles": (site(PLUS, "=wxe", "=sxn"), ["we ew", "sn ns"]),
    "there and back": (site(PLUS, "=wxe", "=sxn"), ["wnw", "ses"]),
    "aisle": (AISLE, ["ad da", "cb"]),
    "square": (site(SQUARE, "abcda"), ["aca aca", "cac cac"]),
    "legs": (site(SQUARE, "abcda"), ["ab bc cd", "cd da ab"]),
    "convoy": (site(CONVOY, "abcdef"), ["ad", "be", "cf"]),
    "eight": (EIGHT, ["ada", "dad", "cfc"]),
    "four on the eight": (EIGHT, ["beb", "cfc", "ebe", "fcf"]),
    "side by side": (site(NARROW, "abcdefa"), ["beb", "ebe"]),
}
BODIES = [Body(0.5, 0.4, 1.0, 1.0), Body(0.5, 0.4), Body(0.4, 0.3, 0.5, 1.0), Body(0.3, 0.3, 2.0, 2.0)]


def habits_from(random):
    steering = random.choice(("rail", "spot", "pursuit"))
    return Habits(
        steering,
        random.choice(("as told", "at once", "eager")),
        random.choice(BODIES),
        random.choice((0.0, 0.02, 0.05)),
        random.choice((None, 0.0, 0.95)),
        random.choice((1, 2, 2, 5, 5)),
        random.choice((0, 0, 4)),
        random.random() < 0.3,
        0.0 if steering == "rail" else random.choice((0.0, 0.05, 0.1, 0.2)),
        random.choice((0.2, 0.3, 0.5, 0.8)),
        random.choice((0.0, 0.0, pi / 2, pi, 1.0)),
        random.random() < 0.5,
    )


def membership_from(random, count):
    ids = [*range(1, count + 1)]
    return random.choice(({"roster": ids}, {}, {"roster": ids, "voters": ids}))


def restart(robot, random):
    older = journey_of(robot.pilot)
    robot.yard.run(0.1)
    robot.kill(random.choice((older, None)))  # the newest may not have reached the disk
    robot.yard.run(random.choice((0.1, 1, 3)))
    robot.start()


def _for_a_while(robot, random, target, name, value):
    before = getattr(target, name)
    setattr(target, name, value)
    robot.yard.run(random.choice((0.2, 1, 4)))
    setattr(target, name, before)


def jump(robot, random):
    error = rect(random.choice((3, 5, 20)) * robot.told.length_m, random.uniform(-pi, pi))
    _for_a_while(robot, random, robot, "error", error)


def fall_silent(robot, random):
    _for_a_while(robot, random, robot, "is_mute", True)


def stall(robot, random):
    _for_a_while(robot, random, robot, "stalls", True)


def pause(robot, random):
    _for_a_while(robot, random, robot.pilot, "is_paused", True)


def cancel(robot, random):
    _for_a_while(robot, random, robot, "has_cancelled", True)


MISHAPS = restart, restart, restart, jump, fall_silent, stall, pause, cancel


def through_mishaps(yard, random, seconds, mean_s):
    """Return whether all have finished. For the first minute, something goes wrong about every `mean_s`."""
    until_s = yard.now_s + 60
    while mean_s and not yard.finish(random.expovariate(1 / mean_s)) and yard.now_s < until_s:
        random.choice(MISHAPS)(random.choice(yard.robots), random)
    return yard.finish(seconds)


def car_habits_from(random):
    told = random.choice((Body(), Body(4.0, 1.7, 1.5, 3.0)))
    motion = random.choice(("rail", "pursuit")), random.choice(("as told", "at once")), told
    sensing = random.choice((0.0, 0.05, 0.3)), random.choice((None, 0.95)), random.choice((2, 5))
    return Habits(*motion, *sensing, repeats=random.random() < 0.3, sight_m=random.choice((2, 4)))


def drive(where, errands, seed, directory, draw=habits_from):
    """Return the yard at the end of a run, and whether every robot has driven all of its routes."""
    random = Random(seed)
    membership = membership_from(random, len(errands))
    yard = Yard(where, directory, loss=random.choice((0, 0.3)), seed=seed, **membership)
    habits = draw(random)
    for car_id, routes in enumerate(errands, start=1):
        habits = habits if random.random() < 0.7 else draw(random)
        Stranger(yard, car_id, habits, [(route, 1) for route in routes])
    return yard, through_mishaps(yard, random, 900, random.choice((0, 3, 10)))


def on_a_typed_map(seed, directory):
    where, errands = list(CASES.values())[seed % len(CASES)]
    return drive(where, [routes.split() for routes in errands], seed, directory)


def between_bays(path, seed, directory):
    """Three robots on a graph go each from a dead end of its own to another, and back."""
    where = {"map": str(path)}
    site_map = keys_of(json.dumps(where)).compiled
    bays = {
        place.starts: name
        for name, place in site_map.places.items()
        if len(place.starts) == 1
        and any(refuge.is_bay and not refuge.start_m for refuge in site_map.refuges[-1][place.starts[0]])
    }
    names = Random(seed).sample(sorted(bays.values()), 6)
    pairs = zip(names[:3], names[3:], strict=True)
    return drive(where, [[pair, pair[::-1]] for pair in pairs], seed, directory)


def through_streets(path, seed, directory):
    """Three cars on a road network go each from an edge at which traffic enters to one at which it leaves."""
    where, random = {"map": str(path)}, Random(seed)
    site_map = keys_of(json.dumps(where)).compiled
    followers = {lane for each in site_map.lanes for lane in each.next}
    places = sorted(site_map.places.items())
    entries = [name for name, place in places if followers.isdisjoint(place.starts)]
    exits = [name for name, place in places if not any(site_map.lanes[lane].next for lane in place.ends)]
    while True:
        routes = [*zip(random.sample(entries, 3), random.sample(exits, 3), strict=True)]
        with suppress(NoWayError):
            for route in routes:
                way_past(site_map, route)
            return drive(where, [[route] for route in routes], seed, directory, car_habits_from)
