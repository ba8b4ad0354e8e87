"""Adds up what all cars lost, by cause and by place."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from v2vd.lab.report import words
from v2vd.lab.report.lost.causes import QUEUED, Cause
from v2vd.lab.report.lost.heat import Heat, heat_of, hottest
from v2vd.lab.report.lost.losses import Losses, peers_of
from v2vd.lab.report.lost.places import Places
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.timeline.spells import Flags, Floats, Ints

MOST_PLACES = 6
_OF_HEAD = {Cause.BENDS: "driving freely", Cause.UNKNOWN: "held for no given reason"}
_NOTABLE = 0.05  # of the time lost at a place
_DOUBLINGS = 8  # a queue is followed for up to 256 cars


class Part(NamedTuple):
    cause: Cause
    lost_s: float  # in whole tenths, which add up to those of the total
    percent: int


class Moment(NamedTuple):
    car: int
    tick: int
    lost_s: float  # in one go
    reason: str


class Head(NamedTuple):
    """What most often held the first car of the queues at a place."""

    cause: Cause
    percent: int  # of the time lost in those queues
    place: str | None  # None if it was at the same place

    @property
    def doing(self) -> str:
        return " ".join(filter(None, (_OF_HEAD.get(self.cause, self.cause.phrase), self.place)))


class Yielding(NamedTuple):
    """The arm of a junction that lost most by giving way to one other, and that other."""

    arm: str
    to_arm: str

    @property
    def text(self) -> str:
        others = "each other" if self.arm == self.to_arm else f"cars {self.to_arm}"
        return f"Cars {self.arm} gave way most, to {others}."


class Place(NamedTuple):
    name: str
    lost_s: float
    percent: int
    cars: int
    parts: list[Part]  # the largest first
    lane: tuple[str, int] | None  # on which most was lost, and its percent; None if the place has no others
    head: Head | None
    worst: Moment
    point: tuple[float, float]
    junction: str | None  # its whole name
    yielding: Yielding | None


class Tally(NamedTuple):
    total_s: float = 0.0
    parts: Sequence[Part] = ()
    places: Sequence[Place] = ()  # the worst few
    elsewhere_s: float = 0.0
    elsewhere_percent: int = 0
    worst: Moment | None = None  # on the road
    heat: Heat | None = None

    @property
    def told_in_full(self) -> list[Place]:
        """The worst place, and any other with a tenth of the time lost."""
        return [place for rank, place in enumerate(self.places) if not rank or place.percent >= 10]

    def as_json(self) -> dict[str, object]:
        def causes(parts: Sequence[Part]) -> dict[str, float]:
            return {part.cause.name.lower(): part.lost_s for part in parts}

        return {
            "total_s": round(self.total_s, 1),
            "causes": causes(self.parts),
            "places": [
                {"place": n.name, "junction": n.junction, "total_s": n.lost_s, "causes": causes(n.parts)}
                for n in self.places
            ],
            "elsewhere_s": self.elsewhere_s,
        }


def _shares(seconds: Sequence[float], total_s: float) -> list[tuple[float, int]]:
    whole_s = sum(seconds)
    rounded_s = words.apportioned([each * total_s / whole_s for each in seconds], total_s, 0.1)
    percents = words.apportioned([100 * each / whole_s for each in seconds], 100, 1)
    return [(round(each, 1), round(percent)) for each, percent in zip(rounded_s, percents, strict=True)]


def parts_of(cause: Ints, lost_s: Floats, total_s: float) -> list[Part]:
    """Split a total by cause, the largest part first. A part that rounds to nothing is left out."""
    by_cause = np.bincount(cause, lost_s)
    order = [each for each in np.argsort(-by_cause, kind="stable").tolist() if by_cause[each] > 0]
    shares = _shares(by_cause[order].tolist(), total_s)
    return [Part(Cause(each), *share) for each, share in zip(order, shares, strict=True) if share[0]]


class _Ledger:
    """The entries of all cars that have a track, one car after another."""

    def __init__(self, run: Run, cars: Sequence[Car], losses: Sequence[Losses]) -> None:
        self._cars, self._losses, self.places = cars, losses, Places(run)
        sizes = [len(each.ticks) for each in losses]
        self._starts = np.cumsum([0, *sizes])
        self.car = np.repeat(np.arange(len(cars), dtype=np.int32), sizes)
        self.lost_s = np.concatenate([each.lost_s for each in losses])
        self.cause = np.concatenate([each.cause for each in losses])
        pairs = [*zip(cars, losses, strict=True)]
        # What a car loses as it slows down and speeds up again belongs to the place at which it was held.
        self._wheres = {car.id: self.places.of(car).astype(np.int32) for car in cars}
        self.place, self.lane, self.arm = np.hstack(
            [self._wheres[car.id][:, each.held_row] for car, each in pairs]
        )
        self._peer = np.concatenate([peers_of(each) for each in losses])
        self._held_tick = np.concatenate([each.held_ticks for each in losses])
        self._index = {car.id: number for number, car in enumerate(cars)}
        self.x_m = np.concatenate([car.states.x_m[each.row] for car, each in pairs])
        self.y_m = np.concatenate([car.states.y_m[each.row] for car, each in pairs])
        self.is_on_road = np.concatenate(
            [np.arange(len(each.ticks)) < len(car.states) for car, each in pairs]
        )
        self._head = self._heads()

    def _by_peer(self, chosen: Flags) -> Iterator[tuple[int, Ints, Ints]]:
        """Yield each car that some entries wait for, those entries, and the rows of its track just then."""
        entries = np.flatnonzero(chosen)
        entries = entries[np.argsort(self._peer[entries], kind="stable")]
        peers, firsts = np.unique(self._peer[entries], return_index=True)
        for peer, theirs in zip(peers.tolist(), np.split(entries, firsts[1:]), strict=False):
            if peer in self._index:
                ticks = self._cars[self._index[peer]].states.ticks
                yield (
                    peer,
                    theirs,
                    np.minimum(np.searchsorted(ticks, self._held_tick[theirs]), len(ticks) - 1),
                )

    def _heads(self) -> Ints:
        """Follow each queue from car to car, and return the entry of the car at its head."""
        ahead = np.arange(len(self.car))
        for peer, entries, rows in self._by_peer(np.isin(self.cause, QUEUED)):
            ahead[entries] = self._starts[self._index[peer]] + rows
        for _ in range(_DOUBLINGS):
            ahead = ahead[ahead]
        return ahead

    def worst(self, chosen: Flags) -> Moment | None:
        """Return the wait that cost most in one go, among some entries."""
        chosen = chosen & (self.lost_s > 0)
        found = None
        by_car = np.bincount(self.car[chosen], self.lost_s[chosen])
        for number in np.argsort(-by_car, kind="stable").tolist():
            if by_car[number] <= (found.lost_s if found else 0):
                break
            losses = self._losses[number]
            lost_s, entry = losses.worst(chosen[self._starts[number] : self._starts[number + 1]])
            if not found or lost_s > found.lost_s:
                reason = losses.reasons[losses.reason[entry]]
                found = Moment(self._cars[number].id, int(losses.ticks[entry]), lost_s, reason)
        return found

    def _head_at(self, number: int, here: Flags) -> Head | None:
        queued = here & (self._head != np.arange(len(here)))
        heads, lost_s = self._head[queued], self.lost_s[queued]
        if lost_s.sum() < self.lost_s[here].sum() / 3:
            return None
        by_cause = np.bincount(self.cause[heads], lost_s)
        is_main = self.cause[heads] == by_cause.argmax()
        place = int(np.bincount(self.place[heads[is_main]], lost_s[is_main]).argmax())
        percent = round(100 * by_cause.max() / lost_s.sum())
        return Head(
            Cause(int(by_cause.argmax())), percent, None if place == number else self.places.names[place]
        )

    def _yielding_at(self, number: int, here: Flags) -> Yielding | None:
        if number not in self.places.points:  # it is no junction
            return None
        by_arms: defaultdict[tuple[int, int], float] = defaultdict(float)
        for peer, entries, rows in self._by_peer(here & (self.cause == Cause.GIVING_WAY)):
            place, _, arm = self._wheres[peer]
            if len(passing := np.flatnonzero(place == number)):  # it may be yet to come, or just through
                nearest = np.rint(np.interp(rows, passing, np.arange(len(passing)))).astype(int)
                arms = zip(self.arm[entries].tolist(), arm[passing[nearest]].tolist(), strict=True)
                for pair, lost_s in zip(arms, self.lost_s[entries].tolist(), strict=True):
                    by_arms[pair] += lost_s
        if max(by_arms.values(), default=0) < _NOTABLE * self.lost_s[here].sum():
            return None
        return Yielding(*(self.places.names[arm] for arm in max(by_arms, key=by_arms.__getitem__)))

    def describe(self, number: int, lost_s: float, percent: int, cell_m: float) -> Place:
        here, names = (self.place == number) & (self.lost_s > 0), self.places.names
        seconds = self.lost_s[here]
        by_lane = np.bincount(self.lane[here], seconds)
        lane = names[by_lane.argmax()], round(100 * by_lane.max() / seconds.sum())
        worst = self.worst(here & self.is_on_road) or self.worst(here)
        assert worst
        return Place(
            names[number],
            lost_s,
            percent,
            int(np.count_nonzero(np.bincount(self.car[here], seconds) >= 0.05)),
            parts_of(self.cause[here], seconds, lost_s),
            None if by_lane.argmax() == number else lane,
            self._head_at(number, here),
            worst,
            self.places.points.get(number) or hottest(self.x_m[here], self.y_m[here], seconds, cell_m),
            self.places.junction(number),
            self._yielding_at(number, here),
        )


def tally_of(run: Run, losses: Mapping[int, Losses]) -> Tally:
    total_s = sum(each.total_s for each in losses.values())
    if round(total_s, 1) <= 0:
        return Tally()
    by_cause = sum(np.bincount(each.cause, each.lost_s, len(Cause)) for each in losses.values())
    tally = Tally(
        total_s, parts_of(np.arange(len(Cause)), np.asarray(by_cause), total_s), (), round(total_s, 1), 100
    )
    cars = [car for car in run.vehicles if car.states.has_poses]
    if not any(losses[car.id].total_s for car in cars):
        return tally
    ledger, cell_m = _Ledger(run, cars, [losses[car.id] for car in cars]), run.pace.cell_m
    by_place = np.bincount(ledger.place, ledger.lost_s)
    ranked = np.argsort(-by_place, kind="stable")[:MOST_PLACES].tolist()
    ranked = [number for number in ranked if by_place[number] >= max(0.1, total_s / 200)]
    rest_s = max(0.0, total_s - float(by_place[ranked].sum()))
    *shares, rest = _shares([*by_place[ranked].tolist(), rest_s], total_s)
    return tally._replace(
        places=[ledger.describe(n, *share, cell_m) for n, share in zip(ranked, shares, strict=True)],
        elsewhere_s=rest[0],
        elsewhere_percent=rest[1],
        worst=ledger.worst(ledger.is_on_road),
        heat=heat_of(ledger.x_m, ledger.y_m, ledger.lost_s, cell_m),
    )
