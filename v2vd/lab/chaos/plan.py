"""The rules that make a scenario's faults at each receiver.

A rule goes by the address that a datagram comes from. So a repeat suffers the faults of the link from the
daemon that repeats it, and not those of the link from its author.
"""

from collections.abc import Iterator, Mapping

from v2vd.lab.actor import Host
from v2vd.lab.chaos.burst import FirstEnter
from v2vd.lab.chaos.clocks import ALWAYS, Clock, ticks_of
from v2vd.lab.chaos.rules import Effect, Rule
from v2vd.lab.faults import (
    Blackout,
    Burst,
    Delay,
    Distance,
    Duplicate,
    Fault,
    Loss,
    RadioFault,
    Range,
    strikes,
)
from v2vd.lab.scenario import Scenario
from v2vd.lab.world import World


def effect_of(fault: Fault, distance_m: float = 0.0) -> Effect | None:
    match fault:
        case Loss():
            return Effect(fault.rate, None if fault.xi == fault.rate else fault.xi)
        case Distance():  # rounded, so that cars that hardly move need no new rules
            return Effect(round(fault.rate_at(distance_m), 3), fault.xi)
        case Range():
            return Effect(loss=float(distance_m > fault.metres))
        case Blackout() | Burst():
            return Effect(loss=1.0)
        case Delay():
            return Effect(delay_ms=fault.ms, jitter_ms=fault.jitter_ms)
        case Duplicate():
            return Effect(duplicate=fault.rate)
    return None


class Plan:
    def __init__(self, scenario: Scenario, world: World, addresses: Mapping[int, str]) -> None:
        self._scenario = scenario
        self.ends = world.hosts
        self._addresses = addresses
        self._clocks = {end.id: Clock(scenario, end.id) for end in self.ends}
        self.first_enters = {
            actor.id: FirstEnter(actor, self._clocks[actor.id])
            for actor in world.actors
            if any(type(fault) is Burst and strikes(fault, actor.id) for fault in scenario.faults)
        }

    def burst_late_slots(self, car_id: int) -> int:
        """Return by how much a burst is put off, since the car's first ENTER could not be foreseen."""
        enter = self.first_enters[car_id]
        after = min(f.after_slots for f in self._scenario.faults if type(f) is Burst and strikes(f, car_id))
        return 0 if enter.tick is None else max(0, enter.not_before - enter.tick - after)

    def _ticks(self, fault: Fault, receiver_id: int) -> range:
        ticks = ticks_of(fault.window(self._scenario.rules.slot_s))
        if type(fault) is not Burst:
            return ticks
        enter = self.first_enters.get(receiver_id)  # a station never sends one
        if enter is None or enter.tick is None:
            return range(0)
        first = max(enter.tick + fault.after_slots, enter.not_before)
        return range(max(first, ticks.start), min(first + fault.slots, ticks.stop))

    def rules(self, receiver: Host, tick: int, first_slot: int) -> Iterator[Rule]:
        """Yield the rules that are right from `tick` on, until a car moves or a clock is set back."""
        for number, fault in enumerate(self._scenario.faults):
            if not isinstance(fault, RadioFault) or not strikes(fault, receiver.id):
                continue
            ticks = self._ticks(fault, receiver.id)
            parts: dict[str | None, list[tuple[Effect, range | None]]] = {}
            for sender in self.ends:
                if sender.id == receiver.id or (fault.between and sender.id not in fault.between):
                    continue
                distance_m = receiver.distance_to(sender) if type(fault) in (Distance, Range) else 0.0
                if effect := effect_of(fault, distance_m):
                    spans = self._clocks[sender.id].slots(ticks, tick)
                    parts[self._addresses[sender.id]] = (
                        [(effect, None)]
                        if ticks == ALWAYS
                        else [(effect, range(first_slot + s.start, first_slot + s.stop)) for s in spans]
                    )
            if len(parts) > 1 and len(alike := set(map(tuple, parts.values()))) == 1:
                parts = {None: list(alike.pop())}
            for address, pieces in parts.items():
                yield from (Rule(number, effect, address, slots) for effect, slots in pieces)
