"""Random runs of strangers' robots on small maps, with loss and restarts. Each replays from its seed."""

from math import pi
from random import Random

from tests.car.pose.strangers import Habits, Stranger
from tests.car.pose.yard import Yard
from tests.sites import AISLE, EIGHT, site
from v2vd.core.settings import Body
from v2vd.daemon.vehicles.pose.journey import journey_of

PLUS = {"w": (-3, 0), "e": (3, 0), "s": (0, -3), "n": (0, 3), "x": (0, 0)}
QUEUE = {"a": (-5, 0), "b": (-3.5, 0), "c": (3, 0), "d": (4.5, 0), "s": (0, -3), "n": (0, 3)}
MERGE = {"a": (-3, 0), "b": (-2, -2), "x": (0, 0), "y": (2, 0), "c": (4, 2), "d": (2, -3)}
CONVOY = {"a": (0, 0), "b": (1, 0), "c": (2, 0), "d": (9, 0), "e": (10.5, 0), "f": (12, 0)}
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


def through_restarts(yard, random, seconds, mean_s):
    """Return whether all have finished. For the first minute, a daemon is killed about every `mean_s`."""
    until_s = yard.now_s + 60
    while mean_s and not yard.finish(random.expovariate(1 / mean_s)) and yard.now_s < until_s:
        robot = random.choice(yard.robots)
        older = journey_of(robot.pilot)
        yard.run(0.1)
        robot.kill(random.choice((older, None)))  # the newest may not have reached the disk
        yard.run(random.choice((0.1, 1, 3)))
        robot.start()
    return yard.finish(seconds)


def play(seed, directory):
    """Return the yard at the end of a run, and whether every robot has got there."""
    random = Random(seed)
    where, routes = list(CASES.values())[seed % len(CASES)]
    membership = membership_from(random, len(routes))
    yard = Yard(where, directory, loss=random.choice((0, 0.3)), seed=seed, **membership)
    habits = habits_from(random)
    for car_id, errands in enumerate(routes, start=1):
        habits = habits if random.random() < 0.7 else habits_from(random)
        Stranger(yard, car_id, habits, [(route, 1) for route in errands.split()])
    return yard, through_restarts(yard, random, 150, random.choice((0, 3, 10)))
