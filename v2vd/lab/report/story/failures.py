"""Collisions, circles of waits, and cars that did not cross."""

from collections.abc import Iterator

from v2vd.core.reasons import Why
from v2vd.lab.report import words
from v2vd.lab.report.circles import Circle
from v2vd.lab.report.holds import holds_of, is_routine, reason_of
from v2vd.lab.report.meanings import understand
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.story.sentence import MOST_ALIKE, Sentence, few, laps_made, where
from v2vd.lab.report.verdict import Verdict

_STUCK_S = 10


def collisions(run: Run, verdict: Verdict) -> Iterator[Sentence]:
    for contact in verdict.contacts:
        tick, who = contact.slot - run.zero_slot, run.who(contact.cars)
        states = [state for car_id in contact.cars for state in run.states(car_id, [tick])]
        if len(states) == 2:
            speeds = " and ".join(f"{state.speed_mps:.1f}" for state in states)
            place = where(run, run.cars[contact.cars[0]], states[0])
            text = f"At {run.seconds(tick)}, {who} collided {place}, at {speeds}\xa0m/s."
            yield Sentence(text, contact.cars[0], tick, alarm=True)
        else:
            when = "" if contact.time_s is None else f" at {contact.time_s:.1f}\xa0s"
            yield Sentence(f"{words.upper(who)} collided{when}, where no trace shows them.", alarm=True)


def _link(run: Run, tick: int, car_id: int, awaited: int) -> Sentence:
    """Say where a car of a circle stands, and what it wants of the next."""
    car = run.cars.get(car_id) or Car(car_id)
    reasons = car.steps[tick].reasons if tick in car.steps else ()
    own = (text for text in reasons if understand(text).why is not Why.CIRCLE)
    why = next((text for text in own if understand(text).peer == awaited), f"waits for car {awaited}")
    stands = f"stands {where(run, car, car.states[tick])}, and " if tick in car.states else ""
    text = f"Car {run.label(car_id)} {stands}{run.told(why)}."
    return Sentence(text, car_id, tick if car_id in run.cars else None, of_circle=True)


def circles(run: Run, found: list[Circle]) -> Iterator[Sentence]:
    passing = []
    for circle in found:
        first, since = circle.cars[0], f"From {run.seconds(circle.start)}"
        waits = f"car {first} waits for " + ", which waits for ".join(f"car {n}" for _, n in circle.links)
        if not circle.lasts:
            text = f"{since} to {run.seconds(circle.end)}, there was a circle of waits: {run.told(waits)}."
            passing.append(Sentence(text, first, circle.start))
            continue
        text = f"{since} on, there is a circle of waits: {run.told(waits)}."
        yield Sentence(text, first, circle.start, alarm=True, of_circle=True)
        yield from (_link(run, circle.start, *link) for link in circle.links)
    yield from few(passing, "circles that came to an end")


def _end_of(run: Run, car: Car) -> Iterator[Sentence]:
    """Tell what became of a car that did not cross."""
    label = run.label(car.id)
    if not car.states:
        if run.site and car.steps:
            tick, step = car.steps.last, car.steps[car.steps.last]
            why = f" In the end, at {run.seconds(tick)}, it {step.reasons[0]}." if step.reasons else ""
            yield Sentence(f"Car {label} never appeared.{run.told(why)}", car.id, tick, alarm=True)
        else:
            yield Sentence(f"Car {label} did not cross, and no trace shows it on the road.", alarm=True)
        return
    tick, state = car.states.last, car.states[car.states.last]
    if car.laps > 1:
        yield Sentence(f"Car {label} {laps_made(car)}.", car.id, tick, alarm=True)
        if state.has_left:
            return
    place = where(run, car, state)
    if car.next_place is not None:
        place += f", and has yet to reach {words.place(car.next_place)}"
    doing = "standing" if state.speed_mps <= run.standing_mps else "still moving"
    reason = reason_of(state)
    why = f": it {reason}" if reason and not is_routine(run, holds_of(car)[-1]) else ""
    text = f"In the end, at {run.seconds(tick)}, car {label} is {doing} {place}{run.told(why)}."
    if run.site and tick < run.ticks - 1:
        text = f"Car {label} was last on the site at {run.seconds(tick)}, {place}."
    yield Sentence(text, car.id, tick, alarm=True)


def _is_under_way(run: Run, car: Car) -> bool:
    """Whether it drove until the run ended, or had only just stopped, as it may in any queue."""
    track = car.states
    if not track.has_poses or track.last < run.ticks - 1:
        return False
    lately_m = track.front_m[track.ticks >= run.ticks - _STUCK_S / run.slot_s]
    return bool(track.speed_mps[-1] > run.standing_mps or lately_m.max() - lately_m.min() > track.length_m[0])


def stuck(run: Run, ids: list[int]) -> Iterator[Sentence]:
    """In a crowd, the cars that only ran out of time must not hide those that are stuck."""
    late = [n for n in ids if run.is_crowded and n in run.cars and _is_under_way(run, run.cars[n])]
    ids = [car_id for car_id in ids if car_id not in late]
    more = len(ids) - MOST_ALIKE
    for car_id in ids if more < 2 else ids[:MOST_ALIKE]:
        yield from _end_of(run, run.cars.get(car_id) or Car(car_id))
    if more >= 2:
        yield Sentence(f"There were {more} more cars that did not cross.")
    if late:
        who = run.who(late) if len(late) <= MOST_ALIKE else f"{len(late):,} cars"
        were = "was still on its way" if len(late) == 1 else "were still on their way"
        yield Sentence(f"When the run ended, at {run.seconds(run.ticks)}, {who} {were}.", alarm=True)
