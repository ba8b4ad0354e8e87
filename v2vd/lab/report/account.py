"""What happened, in plain words. Every sentence is read off the traces."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import fmean, mode
from typing import NamedTuple

from v2vd.core.reasons import Why
from v2vd.lab.check.own.figures import OwnPositions
from v2vd.lab.check.summary import Summary
from v2vd.lab.faults import Skew
from v2vd.lab.report import own_words, words
from v2vd.lab.report.circles import Circle, circles_of
from v2vd.lab.report.run import Car, Run, State, spells
from v2vd.lab.report.verdict import Verdict
from v2vd.lab.report.waits import Wait, reason_of, waits_of

MOST_ALIKE = 4  # sentences of one kind
_CREEP_S = 0.25  # stops no further apart than this, at top speed, are one
_NOTABLE_S = 1.0
DELAYED_S = 0.25  # less is the noise in a car's position


class Sentence(NamedTuple):
    text: str
    car: int | None = None  # with the tick, what to look at
    tick: int | None = None
    alarm: bool = False
    of_circle: bool = False  # of waits, which lasts


class Journey(NamedTuple):
    """One car's part in the run."""

    id: int
    crossed: bool | None  # None without a verdict
    delay_s: float | None
    stood_s: float
    outcome: str
    waits: list[Wait]
    worst: int  # the tick to look at

    @property
    def main_wait(self) -> Wait | None:
        return max(self.waits, key=lambda wait: wait.cost, default=None)


class Account(NamedTuple):
    headline: str
    story: list[Sentence]
    journeys: list[Journey]
    held: list[Journey]  # the worst off first


def _where(run: Run, car: Car, state: State) -> str:
    if run.site and state.pose:
        return run.site.where(car.way, state.front_m, state.pose)
    if state.front_m <= 0:
        return f"{words.metres(-state.front_m)} before the line"
    if not state.pose or not run.layout:
        return f"{words.metres(state.front_m)} past the line"
    pose = state.pose
    is_inside = max(abs(pose.x_m), abs(pose.y_m)) - pose.length_m / 2 < run.layout.box_m / 2
    return "in the box" if is_inside else "past the box"


def _standing(run: Run, car: Car) -> list[int]:
    return [
        t for t, state in car.states.items() if state.speed_mps <= run.standing_mps and not state.has_left
    ]


def _laps(car: Car) -> str:
    return f"made {car.laps_made} of its {car.laps} laps"


def _journey(run: Run, verdict: Verdict | None, car: Car) -> Journey:
    crossed = car.id in verdict.delays_s if verdict else None
    delay_s = verdict.delays_s.get(car.id) if verdict else None
    standing = _standing(run, car)
    parts = []
    if verdict and verdict.own_positions:
        crossed = None  # that is of the whole run, which has its own table
    if crossed is False and car.laps > 1:
        parts.append(_laps(car))
    elif crossed is False:
        never = "never appeared" if run.site else "was never seen on the road"
        parts.append("did not cross" if car.states else never)
    elif delay_s is not None:
        parts.append(f"lost {delay_s:.1f}\xa0s")
    if car.waited_s:
        parts.append(f"waited {car.waited_s:.1f}\xa0s {'to join' if run.site else 'for room to appear'}")
    if car.kept_off_s:
        parts.append(f"was kept off the road for {car.kept_off_s:.1f}\xa0s")
    if backed_m := sum(state.backed_m for state in car.states.values()):
        parts.append(f"backed up {words.metres(backed_m)}")
    speeds_mps = (state.speed_mps for state in car.states.values() if not state.has_left)
    if standing:
        longest = max(spells(dict.fromkeys(standing, True), bool), key=lambda spell: len(spell.ticks))
        moved_m = car.states[standing[-1]].front_m - car.states[standing[0]].front_m
        most = ("longest " if run.site else "longest at ") if moved_m > car.top_mps * _CREEP_S else ""
        parts.append(
            f"stood for {run.seconds(len(standing))}, {most}{_where(run, car, car.states[longest.start])}"
        )
    elif not run.site and (slowest := min(speeds_mps, default=0)) < 0.95 * car.top_mps:
        parts.append(f"slowed to {slowest:.{1 if car.top_mps > 2 else 2}f}\xa0m/s")
    waits = waits_of(run, car) if delay_s is None or delay_s >= DELAYED_S else []
    return Journey(
        car.id,
        crossed,
        delay_s,
        len(standing) * run.slot_s,
        words.listed(parts),
        waits,
        max(waits, key=lambda wait: wait.cost).worst if waits else next(iter(car.states or car.steps), 0),
    )


def _headline(verdict: Verdict | None) -> str:
    if verdict is None:
        return "No verdict: only the radio was traced"
    touched = words.count(verdict.collisions, "collision") if verdict.collisions else "No contact"
    if stuck := verdict.cars - verdict.crossed:
        return f"{touched}, {'and' if verdict.collisions else 'but'} {stuck} of {verdict.cars} did not cross"
    return f"{touched}{';' if verdict.collisions else ', and'} {verdict.crossed} of {verdict.cars} crossed"


def _few(sentences: list[Sentence], thing: str) -> list[Sentence]:
    if (more := len(sentences) - MOST_ALIKE) < 2:
        return sentences
    return [*sentences[:MOST_ALIKE], Sentence(f"There were {more} more {thing}.")]


def _collisions(run: Run, verdict: Verdict) -> Iterator[Sentence]:
    for contact in verdict.contacts:
        tick, who = contact.slot - run.zero_slot, words.cars(contact.cars)
        states = [state for car_id in contact.cars for state in run.states(car_id, [tick])]
        if len(states) == 2:
            speeds = " and ".join(f"{state.speed_mps:.1f}" for state in states)
            where = _where(run, run.cars[contact.cars[0]], states[0])
            text = f"At {run.seconds(tick)}, {who} collided {where}, at {speeds}\xa0m/s."
            yield Sentence(text, contact.cars[0], tick, alarm=True)
        else:
            when = "" if contact.time_s is None else f" at {contact.time_s:.1f}\xa0s"
            yield Sentence(f"{who.capitalize()} collided{when}, where no trace shows them.", alarm=True)


def _link(run: Run, tick: int, car_id: int, awaited: int) -> Sentence:
    """Say where a car of a circle stands, and what it wants of the next."""
    car = run.cars.get(car_id) or Car(car_id)
    reasons = car.steps[tick].reasons if tick in car.steps else ()
    own = (text for text in reasons if words.understand(text).why is not Why.CIRCLE)
    why = next((text for text in own if words.understand(text).peer == awaited), f"waits for car {awaited}")
    stands = f"stands {_where(run, car, car.states[tick])}, and " if tick in car.states else ""
    return Sentence(
        f"Car {car_id} {stands}{why}.", car_id, tick if car_id in run.cars else None, of_circle=True
    )


def _circles(run: Run, circles: list[Circle]) -> Iterator[Sentence]:
    passing = []
    for circle in circles:
        first, since = circle.cars[0], f"From {run.seconds(circle.start)}"
        waits = f"car {first} waits for " + ", which waits for ".join(f"car {n}" for _, n in circle.links)
        if not circle.lasts:
            text = f"{since} to {run.seconds(circle.end)}, there was a circle of waits: {waits}."
            passing.append(Sentence(text, first, circle.start))
            continue
        text = f"{since} on, there is a circle of waits: {waits}."
        yield Sentence(text, first, circle.start, alarm=True, of_circle=True)
        yield from (_link(run, circle.start, *link) for link in circle.links)
    yield from _few(passing, "circles that came to an end")


def _end_of(run: Run, car: Car) -> Iterator[Sentence]:
    """Tell what became of a car that did not cross."""
    if not car.states:
        if run.site and car.steps:
            tick, step = next(reversed(car.steps.items()))
            why = f" In the end, at {run.seconds(tick)}, it {step.reasons[0]}." if step.reasons else ""
            yield Sentence(f"Car {car.id} never appeared.{why}", car.id, tick, alarm=True)
        else:
            yield Sentence(f"Car {car.id} did not cross, and no trace shows it on the road.", alarm=True)
        return
    tick, state = next(reversed(car.states.items()))
    if car.laps > 1:
        yield Sentence(f"Car {car.id} {_laps(car)}.", car.id, tick, alarm=True)
        if state.has_left:
            return
    where = _where(run, car, state)
    if car.next_place is not None:
        where += f", and has yet to reach {words.place(car.next_place)}"
    doing = "standing" if state.speed_mps <= run.standing_mps else "still moving"
    why = f": it {reason}" if (reason := reason_of(state)) else ""
    text = f"In the end, at {run.seconds(tick)}, car {car.id} is {doing} {where}{why}."
    if run.site and tick < run.ticks - 1:
        text = f"Car {car.id} was last on the site at {run.seconds(tick)}, {where}."
    yield Sentence(text, car.id, tick, alarm=True)


def _stuck(run: Run, ids: list[int]) -> Iterator[Sentence]:
    more = len(ids) - MOST_ALIKE
    for car_id in ids if more < 2 else ids[:MOST_ALIKE]:
        yield from _end_of(run, run.cars.get(car_id) or Car(car_id))
    if more >= 2:
        yield Sentence(f"There were {more} more cars that did not cross.")


def _faults(run: Run) -> Iterator[Sentence]:
    """One sentence for each stretch of time with a fault, for all the cars that suffered it then."""
    victims: defaultdict[str, defaultdict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for car in run.cars.values():
        for tick, state in car.states.items():
            for fault in state.faults:
                victims[words.fault(fault)[1]][tick].add(car.id)
    for text, by_tick in victims.items():
        for spell in spells(dict(sorted(by_tick.items())), bool):
            ids = sorted(set().union(*(by_tick[tick] for tick in spell.ticks)))
            # A trace shows a fault only while its car is on the road, which is no reason to list it apart.
            if all(by_tick[t] == {i for i in ids if t in run.cars[i].states} for t in spell.ticks):
                yield _fault(run, text, ids, spell.start, spell.end)
                continue
            for car_id in ids:
                for own in spells({tick: car_id in by_tick[tick] for tick in spell.ticks}, bool):
                    yield _fault(run, text, [car_id], own.start, own.end)


def _fault(run: Run, text: str, ids: list[int], start: int, end: int) -> Sentence:
    who = words.cars(ids)
    if len(ids) == len(run.vehicles) > 1:
        who = "both cars" if len(ids) == 2 else "every car"
    when = f"From {run.seconds(start)} " + (f"to {run.seconds(end)}" if end < run.ticks else "on")
    return Sentence(f"{'Throughout' if end - start == run.ticks else when}, {who} {text}.", ids[0], start)


def _clocks(run: Run) -> Iterator[Sentence]:
    """Tell of clocks that were off with no fault to say so."""
    for car in run.cars.values():
        off = {tick: step.ahead_slots for tick, step in car.steps.items() if abs(step.ahead_slots) > 1}
        if off and not any(Skew in map(type, state.faults) for state in car.states.values()):
            when = f"From {run.seconds(min(off))} to {run.seconds(max(off) + 1)}"
            how = words.clock(mode(off.values()) * run.slot_s * 1000)
            yield Sentence(f"{when}, {car.name.lower()}'s clock was about {how}.", car.id, min(off))


def _radio(run: Run) -> Iterator[Sentence]:
    missed, offered = sum(c.missed for c in run.cars.values()), sum(c.offered for c in run.cars.values())
    late = sum(car.reception.late for car in run.cars.values())
    is_traced = all(car.reception.is_traced for car in run.cars.values() if car.offered)
    heard_others = any(step.untraced for car in run.cars.values() for step in car.steps.values())
    if missed and is_traced:
        who = "cars" if len(run.vehicles) == len(run.cars) else "cars and stations"
        outside = f"; {late:,} more came outside their slot" if late else ""
        yield Sentence(f"The {who} missed {missed:,} of the {offered:,} messages sent to them{outside}.")
    elif missed or late or heard_others:  # the traces may not show all that the others sent
        yield Sentence(
            f"The daemons counted {words.count(missed, 'message')} lost, and {late:,} out of slot."
        )
    elif offered:
        yield Sentence("No message was lost or late.")


def _repeats(run: Run) -> Iterator[Sentence]:
    cars = [*run.cars.values()]
    if stations := [car.id for car in cars if car.is_station]:
        who = words.cars(stations).replace("car", "Station", 1)
        yield Sentence(f"{who} took part with no vehicle.", stations[0], 0)
    sent = sum(car.reception.repeats_sent for car in cars)
    if mended := sum(car.reception.by_repeat for car in cars):
        tick, car_id = min(
            ((t, car.id) for car in cars for t, s in car.steps.items() if s.by_repeat),
            default=(0, cars[0].id),
        )
        text = f"{words.count(mended, 'message')} got through only because another daemon made a repeat."
        yield Sentence(text, car_id, tick)
    if sent:
        busiest = max(cars, key=lambda car: car.reception.repeats_sent)
        share = (
            "all" if busiest.reception.repeats_sent == sent else f"{busiest.reception.repeats_sent:,} of the"
        )
        text = f"sent {share} {sent:,} repeats" if sent > 1 else "sent the only repeat"
        yield Sentence(f"{busiest.name} {text}.")


def _order(run: Run) -> Iterator[Sentence]:
    entries = sorted(
        (tick, car.id)
        for car in run.cars.values()
        if (tick := next((tick for tick, state in car.states.items() if state.front_m > 0), None)) is not None
    )
    if 0 < len(entries) <= MOST_ALIKE:
        (tick, first), *rest = entries
        others = [f"car {car_id} at {run.seconds(at)}" for at, car_id in rest]
        verb = "first entered" if any(car.laps > 1 for car in run.cars.values()) else "entered"
        text = words.listed([f"Car {first} {verb} the box at {run.seconds(tick)}", *others])
        yield Sentence(f"{text}.", first, tick)


def _stops(run: Run) -> Iterator[Sentence]:
    """Group the cars that stood by the kind of reason that they had when they stopped."""
    groups: defaultdict[tuple[str, bool], list[tuple[int, int]]] = defaultdict(list)
    for car in run.cars.values():
        for tick in _standing(run, car):
            state = car.states[tick]
            if because := words.BECAUSE.get(words.understand(state.reason or "").why):
                if reason_of(state) == state.reason:
                    groups[because, state.front_m <= 0].append((tick, car.id))
                break
    for (because, is_before), stops in sorted(groups.items(), key=lambda item: min(item[1])):
        ids = [car_id for _, car_id in stops]
        who = words.cars(ids).capitalize() if len(ids) <= MOST_ALIKE else f"{len(ids)} cars"
        who = "Both cars" if len(ids) == len(run.vehicles) == 2 else who
        where = "before" if is_before else "past"
        yield Sentence(f"{who} stopped {where} the line {because}.", *min(stops)[::-1])


def _standstills(run: Run) -> Iterator[Sentence]:
    """On a site a car stops many times, so add up how long the cars stood for each kind of reason."""
    slots: Counter[str] = Counter()
    for car in run.cars.values():
        reasons = (reason_of(car.states[tick]) for tick in _standing(run, car))
        slots.update(filter(None, (words.BECAUSE.get(words.understand(text or "").why) for text in reasons)))
    # A reason that explains itself has to come last.
    kinds = sorted(slots.most_common(MOST_ALIKE), key=lambda kind: ":" in kind[0])
    if parts := [f"{run.seconds(n)} {because}" for because, n in kinds if n * run.slot_s >= _NOTABLE_S]:
        yield Sentence(f"In all, cars stood for {words.listed(parts)}.")


def _arrivals(run: Run, verdict: Verdict) -> Iterator[Sentence]:
    arrivals = sorted(
        (tick, car.id)
        for car in run.cars.values()
        if car.id in verdict.delays_s
        and (tick := next((tick for tick, state in car.states.items() if state.has_left), None)) is not None
    )
    if len(arrivals) > MOST_ALIKE:
        (first, _), (last, car_id) = arrivals[0], arrivals[-1]
        yield Sentence(
            f"Cars ended their routes from {run.seconds(first)} to {run.seconds(last)}.", car_id, last
        )
        return
    for tick, car_id in arrivals:
        car = run.cars[car_id]
        laps = f", after {car.laps} laps" if car.laps > 1 else ""
        ended = f"{'parked' if car.parks else 'left the site'} {_where(run, car, car.states[tick])}"
        yield Sentence(f"At {run.seconds(tick)}, car {car_id} {ended}{laps}.", car_id, tick)


def _parked(run: Run) -> Iterator[Sentence]:
    for car in run.cars.values():
        rests = spells(car.states, lambda state: state.has_left and state.speed_mps <= run.standing_mps)
        if rests and rests[-1].end == run.ticks:
            tick = rests[-1].start
            yield Sentence(f"From {run.seconds(tick)} on, car {car.id} stood in the exit lane.", car.id, tick)


def _delays(verdict: Verdict) -> Iterator[Sentence]:
    delays_s = [delay_s for delay_s in verdict.delays_s.values() if delay_s is not None]
    if len(delays_s) > MOST_ALIKE:
        yield Sentence(
            f"A car lost {fmean(delays_s):.1f}\xa0s on average, and {max(delays_s):.1f}\xa0s at most."
        )


def _replayed(run: Run) -> Iterator[Sentence]:
    if run.dropped_slots:
        yield Sentence(
            f"The oldest {own_words.duration(run.dropped_slots * run.slot_s)} of the traces were dropped."
        )
    if whole := run.whole:
        part, total = (own_words.duration(n * run.slot_s) for n in (run.ticks, whole.stop - whole.start))
        start = own_words.moment(whole.start, run.slot_s, (run.zero_slot - whole.start) * run.slot_s)
        yield Sentence(
            f"The replay shows {part} of the {total}, from {start} on; --from-s chooses another part. "
            "All that follows is of that part, and its times count from there."
        )


def _own_story(run: Run, summary: Summary, own: OwnPositions) -> Iterator[Sentence]:
    for text, car, time_s, alarm in own_words.findings(summary, own):
        tick = -1 if time_s is None else own.first_slot + round(time_s / run.slot_s) - run.zero_slot
        yield Sentence(text, car, tick if 0 <= tick < run.ticks else None, alarm)


def _own_account(run: Run, verdict: Verdict, summary: Summary, own: OwnPositions) -> Account:
    journeys = [_journey(run, verdict, car) for car in run.vehicles]
    # A circle that outlasts the replay need not last to the end of the run.
    is_to_the_end = not run.whole or run.zero_slot + run.ticks == run.whole.stop
    circles = [circle._replace(lasts=circle.lasts and is_to_the_end) for circle in circles_of(run)]
    story = [*_own_story(run, summary, own), *_replayed(run), *_circles(run, circles)]
    story += (*_radio(run), *_repeats(run), *_standstills(run))
    held = sorted((each for each in journeys if each.waits), key=lambda each: -each.stood_s)
    return Account(own_words.headline(summary, own), story, journeys, held)


def account_of(run: Run, verdict: Verdict | None) -> Account:
    if verdict and verdict.summary and verdict.own_positions:
        return _own_account(run, verdict, verdict.summary, verdict.own_positions)
    journeys = [_journey(run, verdict, car) for car in run.vehicles]
    circles = circles_of(run)
    caught = {car_id for circle in circles if circle.lasts for car_id in circle.cars}
    story = _few([*_collisions(run, verdict)], "collisions") if verdict else [*_replayed(run)]
    story += _circles(run, circles)
    if verdict:
        story += _stuck(run, [car_id for car_id in verdict.stuck if car_id not in caught])
    else:
        story.append(Sentence("With no vehicle trace, nothing shows whether cars touched or crossed."))
    if run.protocol == "none":
        story.append(Sentence("The protocol was “none”, in which cars ignore each other."))
    story += _few(sorted([*_faults(run), *_clocks(run)], key=lambda sentence: sentence.tick or 0), "faults")
    story += (*_radio(run), *_repeats(run))
    if run.site:
        story += (*_standstills(run), *(_arrivals(run, verdict) if verdict else ()))
    else:
        story += (*_stops(run), *_order(run), *_few([*_parked(run)], "cars in exit lanes"))
    story += _delays(verdict) if verdict else ()
    if verdict and not run.cars:
        story.append(Sentence("There is no replay: only a single run without --no-traces leaves traces."))
    held = [j for j in journeys if j.crossed is False or j.waits or (j.delay_s or j.stood_s) >= DELAYED_S]
    held.sort(
        key=lambda j: (j.crossed is not False, -(j.delay_s or j.stood_s), -sum(w.cost for w in j.waits))
    )
    who = words.cars(sorted(caught)) if len(caught) <= MOST_ALIKE else f"{len(caught)} cars"
    circled = f"; a circle of waits holds {who}" if caught else ""
    return Account(_headline(verdict) + circled, story, journeys, held)
