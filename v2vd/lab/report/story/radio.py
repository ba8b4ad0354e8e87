"""Messages that were missed or repeated, and cars that were absent or silent."""

from collections.abc import Iterator, Mapping

from v2vd.core.reasons import Why
from v2vd.lab.report import words
from v2vd.lab.report.lost.losses import Losses, peers_of
from v2vd.lab.report.meanings import understand
from v2vd.lab.report.run import Car, Run
from v2vd.lab.report.story.sentence import MOST_ALIKE, Sentence
from v2vd.lab.report.timeline.spells import Spell, among, runs_of

_SILENT_SLOTS = 10
_NOTABLE = 0.1  # of all repeats: a daemon that sent fewer is not named


def _heard(run: Run) -> set[int]:
    return {car_id for car in run.cars.values() for car_id in car.steps.ever_heard}


def messages(run: Run) -> Iterator[Sentence]:
    missed, offered = sum(c.missed for c in run.cars.values()), sum(c.offered for c in run.cars.values())
    late = sum(car.reception.late for car in run.cars.values())
    is_traced = all(car.reception.is_traced for car in run.cars.values() if car.offered)
    if run.is_city:  # no trace tells a loss from a message that was not delivered to a car elsewhere
        heard = words.count(sum(car.reception.heard for car in run.cars.values()), "message")
        outside = f", and {late:,} more came outside their slot" if late else ""
        yield Sentence(f"The cars heard {heard}{outside}.")
    elif missed and is_traced:
        who = "cars" if len(run.vehicles) == len(run.cars) else "cars and stations"
        outside = f"; {late:,} more came outside their slot" if late else ""
        yield Sentence(f"The {who} missed {missed:,} of the {offered:,} messages sent to them{outside}.")
    elif (
        missed or late or _heard(run) - {car.id for car in run.cars.values() if car.steps}
    ):  # the traces may not show all that the others sent
        yield Sentence(
            f"The daemons counted {words.count(missed, 'message')} lost, and {late:,} out of slot."
        )
    elif offered:
        yield Sentence("No message was lost or late.")


def repeats(run: Run) -> Iterator[Sentence]:
    cars = [*run.cars.values()]
    if stations := [car.id for car in cars if car.is_station]:
        who = run.who(stations).replace("car", "Station", 1)
        yield Sentence(f"{who} took part with no vehicle.", stations[0], 0)
    sent = sum(car.reception.repeats_sent for car in cars)
    if mended := sum(car.reception.by_repeat for car in cars):
        firsts = ((tick, car.id) for car in cars if (tick := car.steps.first_repeat) is not None)
        tick, car_id = min(firsts, default=(0, cars[0].id))
        text = f"{words.count(mended, 'message')} got through only because another daemon made a repeat."
        yield Sentence(text, car_id, tick)
    if sent:
        busiest = max(cars, key=lambda car: car.reception.repeats_sent)
        share = (
            "all" if busiest.reception.repeats_sent == sent else f"{busiest.reception.repeats_sent:,} of the"
        )
        text = f"sent {share} {sent:,} repeats" if sent > 1 else "sent the only repeat"
        if busiest.reception.repeats_sent >= _NOTABLE * sent:
            yield Sentence(f"{busiest.name} {text}.")
        else:
            yield Sentence(f"The daemons sent {sent:,} repeats.")


def _cost(run: Run, losses: Mapping[int, Losses], car_id: int, start: int, end: int) -> str:
    """Say what the cars that named this one in their reasons lost, for what held them in these ticks."""
    lost_s = []
    for own in losses.values():
        if any(understand(reason).peer == car_id for reason in own.reasons):
            held = own.held_ticks
            lost_s.append(float(own.lost_s[(peers_of(own) == car_id) & (start <= held) & (held < end)].sum()))
    if not (waiting := sum(each >= 0.05 for each in lost_s)):
        return "No car lost time waiting for it."
    in_all = " in all" if waiting > 1 else ""
    return f"Waiting for it cost {words.count(waiting, 'car')} {words.tenths(sum(lost_s))}{in_all}."


def absences(run: Run, losses: Mapping[int, Losses]) -> Iterator[Sentence]:
    """Tell of the cars of the roster that nobody heard. A trace without the roster may still name them."""
    reasons = map(understand, {reason for own in losses.values() for reason in own.reasons})
    awaited = {
        peer for why, peer, _ in reasons if why in (Why.UNHEARD, Why.OUT_OF_RANGE) and peer is not None
    }
    listeners = {car.id for car in run.cars.values() if len(car.steps.listening)}
    absent = sorted(n for n in (run.roster | awaited) - _heard(run) if listeners - {n})
    for car_id in absent if len(absent) <= MOST_ALIKE else ():
        car = run.cars.get(car_id) or Car(car_id)
        what = (
            "sent messages, but no daemon heard any"
            if len(car.steps.sending)
            else "was absent: nobody heard it"
        )
        text = f"{car.name} of the roster {what}. {_cost(run, losses, car_id, 0, run.ticks)}"
        yield Sentence(text, of_silence=car_id == absent[0])
    if len(absent) > MOST_ALIKE:
        yield Sentence(f"Nobody heard {run.who(absent)} of the roster.", of_silence=True)


def _silent(car: Car) -> list[Spell[bool]]:
    track = car.states
    if not car.steps and not any(spell.value.phase == "offline" for spell in track.modes):
        return []  # only its radio trace is missing
    unsent = runs_of(track.ticks[~(track.has_left | among(track.ticks, car.steps.sending))])
    return [spell for spell in unsent if len(spell.ticks) >= _SILENT_SLOTS]


def silences(run: Run, losses: Mapping[int, Losses]) -> Iterator[Sentence]:
    """Tell of the longest times for which a car was on the road and sent nothing."""
    if run.protocol == "none" or not any(car.steps for car in run.cars.values()):
        return
    found = [(car, spell) for car in run.vehicles for spell in _silent(car)]
    longest = sorted(found, key=lambda each: -len(each[1].ticks))[:MOST_ALIKE]
    for car, (start, end, _) in sorted(longest, key=lambda each: each[1].start):
        when = f"from {run.seconds(start)} " + (f"to {run.seconds(end)}" if end < run.ticks else "on")
        text = f"{car.name} was silent {when}. {_cost(run, losses, car.id, start, end)}"
        yield Sentence(text, car.id, start, of_silence=car is longest[0][0] and start == longest[0][1].start)
    if more := len(found) - len(longest):
        yield Sentence(f"Cars were silent {words.count(more, 'more time')}, for no longer.")
