"""Goes once through a robot's own trace: where it was at the start of each slot, and what it did."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil, floor

from v2vd.lab.check.own.encounters import Sample
from v2vd.lab.check.own.errand import Errand
from v2vd.lab.check.own.lines import Order, OwnLine
from v2vd.lab.check.travels import Arrival

MOST_APART = 5  # slots between two poses, for the way between them to be taken as straight
STILL = 0.04  # of its length in a second
_JUMP_SIGMAS = 6
_JUMP_DEG = 60  # in a slot
_MOST_REASONS = 200
_SAME = 0.05  # of a slot; ages are rounded


@dataclass
class Waits:
    """For one reason, in slots."""

    count: int = 0
    total: int = 0
    longest: int = 0
    longest_at: int = 0


def stands(line: OwnLine) -> bool:
    return abs(line.speed_mps) <= STILL * line.length_m


def _turn_deg(before: OwnLine, line: OwnLine) -> float:
    return (line.heading_deg - before.heading_deg + 180) % 360 - 180


class OwnRobot:
    """Its figures are whole once `samples` has been gone through. Times are in slots."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s = slot_s
        self.first: OwnLine | None = None
        self.last: OwnLine | None = None
        self.errand: Errand | None = None
        self._trips = self._laps = 0  # of earlier errands
        self.waits: dict[str, Waits] = {}
        self._waits_since = 0
        self.paused = self.astray = self.no_heading = self.jumps = self.no_pose = 0
        self.first_jump: int | None = None
        self.first_no_pose: int | None = None
        self.driven_m = self.largest_sigma_m = 0.0

    @property
    def trips(self) -> int:
        return self._trips + (self.errand.trips if self.errand else 0)

    @property
    def laps(self) -> int:
        return self._laps + (self.errand.laps if self.errand else 0)

    @property
    def has_crossed(self) -> bool:
        """A robot that never had an order has only to stand."""
        if self.last is None:
            return False
        return self.errand.has_crossed(self.last, stands(self.last)) if self.errand else stands(self.last)

    @property
    def has_left(self) -> bool:
        """Whether it is off the site, where it owes no poses."""
        leaves = self.errand and self.errand.order.end == "leave"
        return bool(leaves and self.last and self.last.arrived and self.has_crossed)

    def arrival(self) -> Arrival:
        if self.has_crossed:
            return Arrival(True, None, None)
        left = self.errand.what_is_left() if self.errand else "moves with no order"
        reason = f"{left}; {self.last.reason}" if self.last and self.last.reason else left
        return Arrival(False, None, reason)

    def lacks(self, slots: int, since: int) -> None:
        if slots > 0 and not self.has_left:
            self.no_pose += slots
            self.first_no_pose = since if self.first_no_pose is None else self.first_no_pose

    def _take_order(self, order: Order) -> None:
        if not (order.under_way and self.errand and self.errand.order.points[-1] == order.points[-1]):
            self._trips, self._laps, self.errand = self.trips, self.laps, Errand(order)

    def _note_wait(self, reason: str, slot: int) -> None:
        last = self.last
        goes_on = (
            last and last.slot == slot - 1 and last.reason == reason and stands(last) and not last.arrived
        )
        if reason not in self.waits and len(self.waits) >= _MOST_REASONS:
            reason = "has other reasons"
        waits = self.waits.get(reason) or self.waits.setdefault(reason, Waits())
        if not goes_on:
            self._waits_since, waits.count = slot, waits.count + 1
        waits.total += 1
        if slot + 1 - self._waits_since > waits.longest:
            waits.longest, waits.longest_at = slot + 1 - self._waits_since, self._waits_since

    def _note(self, line: OwnLine) -> None:
        if line.order:
            self._take_order(line.order)
        if line.reason and not line.arrived and stands(line):
            self._note_wait(line.reason, line.slot)
        self.paused += line.paused
        self.astray += line.astray
        self.no_heading += line.no_heading
        self.largest_sigma_m = max(self.largest_sigma_m, line.sigma_m)
        self.first, self.last = self.first or line, line

    def _is_a_jump(self, before: OwnLine, line: OwnLine, moved_m: float, slots: float) -> bool:
        """Whether it has gone further than its own speed and σ explain."""
        driven_m = 1.5 * max(abs(before.speed_mps), abs(line.speed_mps)) * slots * self._slot_s
        return moved_m > driven_m + _JUMP_SIGMAS * (before.sigma_m + line.sigma_m) + line.length_m / 10

    def _move(self, before: OwnLine, line: OwnLine, slots: float) -> bool:
        """Return whether the robot passed through what lies between two poses."""
        start, centre = complex(before.x_m, before.y_m), complex(line.x_m, line.y_m)
        moved_m, is_joined = abs(centre - start), slots <= MOST_APART + _SAME
        if is_joined and self._is_a_jump(before, line, moved_m, slots):
            is_joined, self.jumps = False, self.jumps + 1
            self.first_jump = line.slot if self.first_jump is None else self.first_jump
        if is_joined:
            self.driven_m += abs(before.speed_mps + line.speed_mps) / 2 * slots * self._slot_s
        if self.errand and not is_joined:
            self.errand.skip(line, start, centre)
        elif self.errand and not line.jumped:
            self.errand.drive(line, centre, moved_m)
        return is_joined and abs(_turn_deg(before, line)) <= _JUMP_DEG * max(slots, 1)

    def samples(self, lines: Iterable[OwnLine]) -> Iterator[Sample]:
        """Yield where the robot was at the start of each slot. A pose is older than the slot of its line."""
        before, before_at = None, 0.0
        due, is_swept = 0, False  # the next slot, and whether the robot drove there from the one before
        for line in lines:
            if self.last and line.slot <= self.last.slot:  # its clock was set back
                self.no_pose += 1
                self.first_no_pose = self.first_no_pose or self.last.slot
                continue
            at = line.slot - line.age_s / self._slot_s
            if before is None or at - before_at > MOST_APART + _SAME:
                resumes = ceil(at - _SAME)
                if self.last:
                    self.lacks(resumes - due, self.last.slot + 1)
                due = resumes
            self._note(line)
            if before and at - before_at < _SAME:  # the same pose again
                continue
            is_joined = bool(before and self._move(before, line, at - before_at))
            is_swept &= is_joined
            for slot in range(due, floor(at + _SAME) + 1):
                if before and is_joined:
                    yield _between(
                        slot, before, line, min((slot - before_at) / (at - before_at), 1.0), is_swept
                    )
                else:
                    nearest = before if before and slot - before_at < at - slot else line
                    yield _between(slot, nearest, nearest, 0.0, False)
                # Up to a jump it is held at the pose before, from which it did not drive on either.
                due, is_swept = slot + 1, is_joined or at - slot <= _SAME
            before, before_at = line, at


def _between(slot: int, before: OwnLine, line: OwnLine, share: float, is_swept: bool) -> Sample:
    return (
        slot,
        before.x_m + share * (line.x_m - before.x_m),
        before.y_m + share * (line.y_m - before.y_m),
        before.heading_deg + share * _turn_deg(before, line),
        line.length_m,
        line.width_m,
        line.sigma_m,
        is_swept,
        not stands(line),
        line.jumped,
    )
