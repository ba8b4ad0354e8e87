"""The verdict on a run, and its figures."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from pydantic import BaseModel

from v2vd.errors import UsageError
from v2vd.lab.check.bodies import contacts_among
from v2vd.lab.check.own.figures import OwnPositions
from v2vd.lab.check.own.lines import recorders_of
from v2vd.lab.check.reading import KernelLine, RadioLine, Traces, VehicleLine, read_all
from v2vd.lab.check.reception import Post, Reception
from v2vd.lab.check.timing import slot_ms_of, zero_slot
from v2vd.lab.check.travels import Arrival, Travels

DEFAULT_BOX_M = 15.0


class CarSummary(BaseModel):
    id: int
    crossed: bool
    delay_s: float | None
    late: int
    lost: int | None  # None in a SUMO scenario, whose traces cannot show it
    repeated: int
    kernel_drops: int
    reason: str | None  # why it was holding when the run ended
    by_repeat: int = 0
    repeats_sent: int = 0


class StationSummary(BaseModel):
    id: int
    late: int
    lost: int
    by_repeat: int
    repeats_sent: int


class Collision(BaseModel):
    cars: tuple[int, int]
    slot: int
    time_s: float | None = None  # into the run, if the traces say how long a slot is
    after_jump: bool = False  # the own pose of one of the two had jumped, so it may have been elsewhere


class Summary(BaseModel):
    format: int = 1
    collisions: int
    crossed: int
    agreement_slots: int | None
    cars: list[CarSummary]
    contacts: list[Collision]
    scheduler: str | None = None
    mean_delay_s: float | None = None  # of the cars that have a delay
    stations: list[StationSummary] = []
    own_positions: OwnPositions | None = None  # if the verdict rests on what robots said of themselves

    @property
    def passed(self) -> bool:
        unjudged = self.own_positions and self.own_positions.unjudged
        return not (self.collisions or unjudged) and self.crossed == len(self.cars)


class _Daemon(NamedTuple):
    """What the verdict needs of a radio trace."""

    starts: Sequence[RadioLine] = ()  # its first line after each start
    repeated: int = 0
    reason: str | None = None  # at the end
    entered: frozenset[int] = frozenset()  # the slots in which it sent ENTER, if it may be one of a pair
    agreed: int | None = None


def _daemon(lines: Sequence[RadioLine], is_of_a_pair: bool) -> _Daemon:
    reasons = next((line.reasons for line in reversed(lines) if line.reasons is not None), None)
    return _Daemon(
        [line for index, line in enumerate(lines) if line.scheduler or not index],
        sum(line.repeated for line in lines),
        reasons[0] if reasons else None,
        frozenset(line.slot for line in lines if is_of_a_pair and line.sent == "ENTER"),
        next((line.slot for line in lines if line.agreed), None),
    )


def _agreement_slots(daemons: Sequence[_Daemon]) -> int | None:
    """Count from the first slot in which both cars send ENTER to the one in which the later has agreed."""
    agreed = [daemon.agreed for daemon in daemons if daemon.agreed is not None]
    if not len(daemons) == len(agreed) == 2:
        return None
    both = daemons[0].entered & daemons[1].entered
    return max(agreed) - min(both) + 1 if both and max(agreed) >= min(both) else None


def is_station(lines: Sequence[RadioLine]) -> bool:
    """Whether it never had a vehicle. One that had, before a restart, must still have crossed."""
    starts = [line for line in lines if "format" in line.model_fields_set]
    return bool(starts) and all(line.station for line in starts)


def scheduler_in(radios: Mapping[int, Sequence[RadioLine]]) -> str | None:
    names = {
        line.scheduler for lines in radios.values() for line in lines if line.scheduler and not line.station
    }
    return ", ".join(sorted(names)) or None


def box_of(travels: Iterable[Travels], given_m: float | None) -> float:
    return given_m or next((each.run.box_m for each in travels if each.run), None) or DEFAULT_BOX_M


def require_whole(directory: Path, travels: Mapping[int, Travels]) -> None:
    """A trace with a flaw can show a collision, but cannot show that there was none."""
    for car, each in travels.items():
        if each.flaw:
            raise UsageError(f"{directory / f'car-{car}.jsonl'}: slot: {each.flaw}")


def car_summary(
    car: int, arrival: Arrival, reception: Reception, repeated: int, kernel: Iterable[KernelLine]
) -> CarSummary:
    counts = {"repeated": repeated, "kernel_drops": sum(line.drops for line in kernel)}
    return CarSummary.model_validate({"id": car} | arrival._asdict() | reception._asdict() | counts)


def station_summary(station: int, reception: Reception) -> StationSummary:
    return StationSummary.model_validate({"id": station} | reception._asdict())


def check(directory: Path, box_m: float | None = None, allowed_unjudged_s: float = 0.0) -> Summary:
    """Judge the traces in `directory`. `box_m` is for traces that do not say how large the box is."""
    vehicles = Traces(directory, "car", VehicleLine)
    if not vehicles:
        raise UsageError(f"{directory}: holds no car-ID.jsonl traces")
    if recorders := recorders_of(vehicles):
        from v2vd.lab.check.own.judging import judge_own  # and numpy, which other runs do without

        return judge_own(directory, vehicles, recorders, box_m, allowed_unjudged_s)
    return judge(directory, vehicles, Traces(directory, "radio", RadioLine), box_m)


class Judge:
    """Takes the traces one by one, and keeps only what the verdict needs of them."""

    def __init__(
        self, directory: Path, vehicles: Iterable[int], radios: Iterable[int], box_m: float | None
    ) -> None:
        self._directory, self._vehicles, self._box_m = directory, set(vehicles), box_m
        self._travels: dict[int, Travels] = {}
        self._daemons: dict[int, _Daemon] = {}
        self._stations: list[int] = []
        self.post = Post(radios)

    @property
    def starts(self) -> dict[int, Sequence[RadioLine]]:
        return {car: daemon.starts for car, daemon in self._daemons.items()}

    def add_vehicle(self, car: int, lines: Sequence[VehicleLine]) -> Travels:
        self._travels[car] = Travels(car, lines)
        return self._travels[car]

    def add_radio(self, car: int, lines: Sequence[RadioLine]) -> None:
        self.post.add(car, lines)
        if car not in self._vehicles and is_station(lines):
            self._stations.append(car)
        else:
            self._daemons[car] = _daemon(lines, is_of_a_pair=len(self._daemons) < 2)

    def _collisions(self) -> list[Collision]:
        firsts = {car: each.first for car, each in self._travels.items()}
        found = contacts_among(stretch for each in self._travels.values() for stretch in each.stretches)
        touched = [Collision(cars=contact.cars, slot=contact.slot) for contact in found]
        if not touched:
            require_whole(self._directory, self._travels)
        elif slot_ms := slot_ms_of(firsts, self.starts):
            zero = zero_slot(firsts)
            for collision in touched:
                collision.time_s = (collision.slot - zero) * slot_ms / 1000
        return touched

    def summary(self) -> Summary:
        kernels, received = read_all(self._directory, "kernel", KernelLine), self.post.receptions()
        runs, starts = [each.run for each in self._travels.values() if each.run], self.starts
        box_m, cars = box_of(self._travels.values(), self._box_m), []
        for car in sorted(self._travels.keys() | self._daemons.keys()):
            travels, daemon = self._travels.get(car) or Travels(car, []), self._daemons.get(car, _Daemon())
            arrival, reception = travels.arrival(box_m, daemon.reason), received.get(car, Reception())
            cars.append(car_summary(car, arrival, reception, daemon.repeated, kernels.get(car, [])))
        # In a SUMO scenario a message is handed only to the cars that have a use for it, and no trace says
        # which those were.
        if any(run.route and run.is_from_sumo for run in runs):
            cars = [car.model_copy(update={"lost": None}) for car in cars]
        touched = self._collisions()
        # On a site each passage has its own agreement, and two cars that ask at once may be far apart.
        on_site = any(r.route for r in runs) or any(n.map is not None for s in starts.values() for n in s)
        delays_s = [car.delay_s for car in cars if car.delay_s is not None]
        return Summary(
            collisions=len(touched),
            crossed=sum(car.crossed for car in cars),
            agreement_slots=None if on_site else _agreement_slots([*self._daemons.values()]),
            cars=cars,
            contacts=touched,
            scheduler=scheduler_in(starts),
            mean_delay_s=round(fmean(delays_s), 2) if delays_s else None,
            stations=[station_summary(car, received[car]) for car in sorted(self._stations)],
        )


def judge(
    directory: Path,
    vehicles: Mapping[int, Sequence[VehicleLine]],
    radios: Mapping[int, Sequence[RadioLine]],
    box_m: float | None,
) -> Summary:
    """As `check`, for given traces. It asks for each car's lines once, and does not keep them."""
    court = Judge(directory, vehicles, radios, box_m)
    for car, path in vehicles.items():
        court.add_vehicle(car, path)
    for car, steps in radios.items():
        court.add_radio(car, steps)
    return court.summary()
