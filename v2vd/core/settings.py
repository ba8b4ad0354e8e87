"""What a car is told before it starts."""

import zlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from math import ceil
from statistics import NormalDist

from v2vd.core.site.geometry import Layout, Site
from v2vd.core.site.map import SiteMap
from v2vd.core.site.zones import Zones, zones_of

RUN_OUT_S = 6.0  # at the speed limit: room for any follower that can stop from that speed in twice this time


@dataclass(frozen=True, slots=True)
class Body:
    """A vehicle's size, and what its motor and brakes can do."""

    length_m: float = 4.5
    width_m: float = 1.8
    accel_mps2: float = 2.6
    brake_mps2: float = 4.5  # it can always brake so hard
    hardest_brake_mps2: float | None = None  # and never harder than this, if that is stated

    @property
    def most_brake_mps2(self) -> float:
        """The braking that its followers allow for."""
        return max(self.hardest_brake_mps2 or 0.0, self.brake_mps2)


@dataclass(frozen=True)
class Rules:
    """The junction and the protocol's parameters."""

    protocol: str = "cumulative"
    roster: frozenset[int] | None = None  # None is open membership
    layout: Layout = field(default_factory=Layout)
    junction_id: int = 0
    slot_ms: int = 100
    range_m: float = 150.0  # R in COND1
    epsilon: float = 1e-9  # ε in COND1, COND2 and the position margin
    worst_case_sigmas: float = 3.0  # l in τ_COL
    threshold_s: float = 3.0  # τ_TH
    setback_m: float | None = None  # D in a_NOPR; None is the side of the box
    site: Site | None = None
    listen_slots: int = 10  # before a commit, in open membership
    alarm_s: float = 2.0  # how long a stranger or a twin holds the car
    map: SiteMap | None = None  # with one, `layout` gives only the limits on vehicles
    voters: frozenset[int] | None = None  # a car checks in with a majority of them; None is no check-in
    repeat: bool = True  # it sends again what it has heard and another car misses
    # On a site in open membership: a car keeps track only of the paths that meet its own within so long, at
    # the speed limit. With None that is its whole route, and it has to stay in radio range of all such cars.
    horizon_s: float | None = None

    @cached_property
    def asks_everyone(self) -> bool:
        """Whether a car waits for its whole roster."""
        return self.roster is not None and self.voters is None

    @cached_property
    def rests_on_hearing(self) -> bool:
        """Whether a car knows of another only by hearing it in time."""
        return self.roster is None and self.voters is None

    @cached_property
    def wire_version(self) -> int:
        return 1 if self.map is None and self.voters is None else 2

    @cached_property
    def slot_s(self) -> float:
        return self.slot_ms / 1000

    @cached_property
    def alarm_slots(self) -> int:
        return ceil(self.alarm_s * 1000 / self.slot_ms)

    @cached_property
    def margin_sigmas(self) -> float:
        """How many σ a position can be off in one direction, but for a chance of ε."""
        return -NormalDist().inv_cdf(self.epsilon)

    @cached_property
    def zones(self) -> Zones:
        return zones_of(self.layout)

    def run_out_m(self, route: int) -> float:
        """Return the point that a rear must pass before it is of no concern to a car that is leaving."""
        layout = self.layout
        leaves_m = self.zones.through_m[route] + layout.exit_m + layout.max_length_m
        return leaves_m + RUN_OUT_S * layout.speed_limit_mps


def digest_of(rules: Rules) -> int:
    """Sum up what two cars must agree on to understand each other."""
    protocol = rules.protocol + "+check-in" * bool(rules.voters)
    if rules.map:
        return zlib.crc32(f"{protocol},{rules.slot_s:.3f},{rules.map.digest}".encode())
    parts = (protocol, rules.slot_ms / 1000, *(getattr(rules.layout, f.name) for f in fields(Layout)))
    texts = [part if isinstance(part, str) else f"{part:.3f}" for part in parts]
    if site := rules.site:
        texts += f"{site.latitude_deg:.7f}", f"{site.longitude_deg:.7f}"
        texts += (f"{bearing_deg:.3f}" for bearing_deg in site.bearings_deg)
    return zlib.crc32(",".join(texts).encode())
