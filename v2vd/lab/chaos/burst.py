"""Foresees a car's first ENTER, from which a burst counts.

Waiting to see it is too late, since a peer may send earlier in the same slot. But it follows from the
vehicle's reports alone, and the launcher knows each of those a slot before it sends it. On a site a car
asks as soon as it is on its trip, unless it has already heard that there is no room.

At a junction with voters a car asks only once it has checked in, and that depends on the radio. If it is
near before then, its ENTER cannot be foreseen, and the burst begins as soon afterwards as a rule can.
"""

from dataclasses import replace

from v2vd.core.messages import Kind
from v2vd.core.safety.protocol import Phase, Stored
from v2vd.core.site_car import start_car
from v2vd.lab.actor import Actor
from v2vd.lab.chaos.clocks import EVER, Clock
from v2vd.lab.faults import Crash, Freeze, Off, Unplug
from v2vd.lab.live.processes import DaemonProcess


class FirstEnter:
    def __init__(self, actor: Actor, clock: Clock) -> None:
        self.near: int | None = None  # the tick of the first report that brings on a request
        self.report: int | None = None  # the first from then on that the daemon is to get
        self.seen = False
        self.miss_slots = 0  # by how much the daemon's first ENTER missed the tick that was foreseen
        self.not_before = -EVER  # the first tick for which a rule can be in time
        self._actual: int | None = None
        self._actor = actor
        self._clock = clock
        rules = actor.vehicle.rules
        self._slot_s = rules.slot_s
        self.may_ask = not rules.voters or rules.map is not None
        if not self.may_ask:  # the shadow hears nobody, and would never check in
            rules = replace(rules, voters=None)
        self._shadow = start_car(actor.id, actor.vehicle.body, rules, Stored(), nonce=0, now_s=0)
        self._next = 0
        self._patience = 1

    @property
    def tick(self) -> int | None:
        """When the first ENTER is sent, as far as is known."""
        return self._actual if self.seen or self.report is None else self._clock.answering_tick(self.report)

    def foresee(self, tick: int, daemon: DaemonProcess) -> None:
        """Take in the report for `tick`, which the vehicle is ready to make."""
        is_on_a_trip = self._actor.placed is not None and not self._actor.vehicle.left  # maybe yet to join
        if self.seen or tick < self._next or not is_on_a_trip:
            return
        self._next = tick + 1
        if self.near is None:
            message, _ = self._shadow.step(
                tick, self._actor.measure(tick * self._slot_s, self._slot_s / 2), ()
            )
            self.near = tick if self.may_ask and message and message.kind == Kind.ENTER else None
        if not daemon.answered or any(
            type(fault) in (Crash, Freeze, Off, Unplug) for fault in self._actor.faults(tick)
        ):
            if self.report is not None and self.report >= tick:
                self.report = None
        elif self.near is not None and self.report is None:
            self.report = tick

    def postpone(self) -> None:
        """The rules were not in time. Allow twice as long, or a slow machine would never get there."""
        assert self.report is not None
        self._patience *= 2
        self.report += self._patience

    def observe(self, slot: int, phase: Phase, tick: int) -> None:
        """Take in the daemon's answer for a slot, counted from the run's first."""
        stays_put = self._shadow.rules.map is not None and self.near is None
        if phase not in (Phase.ABSENT, Phase.APPROACH) and not stays_put:
            foreseen = tick if self.tick is None else self.tick
            self._actual, self.seen = slot - self._clock.lead(tick), True
            if self.may_ask:
                self.miss_slots = self._actual - foreseen
            else:
                self.not_before = tick + 1
