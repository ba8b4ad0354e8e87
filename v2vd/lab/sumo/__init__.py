"""Traffic in Eclipse SUMO: cars that run v2vd, and lights and signs on the same arrivals.

`four_arms/` builds and drives one made-up junction. `scenario/` reads a user's own streets and cars, `city/`
drives those, and `town/` is an example of them. The loose files serve both: start at `series.py`.
"""

MAX_DEMAND = 2000  # a lane carries little more
MAX_RUNS = 1000
MAX_CARS = 200_000  # in one run of a scenario
MAX_BRAKE_MPS2 = 20  # a message carries no more
MIN_SCALE, MAX_SCALE = 0.01, 100.0
DEMAND, DURATION_S = 300, 600  # on the four arms, unless others are given
RANGE_M = 750.0  # of the radio in a scenario, unless another is given
