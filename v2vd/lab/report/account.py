"""Puts together all that the report says of a run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from v2vd.lab.report import words
from v2vd.lab.report.circles import Circle, circles_of
from v2vd.lab.report.journeys import DELAYED_S as DELAYED_S
from v2vd.lab.report.journeys import Journey as Journey
from v2vd.lab.report.journeys import journey_of
from v2vd.lab.report.lost.losses import Losses, losses_of
from v2vd.lab.report.lost.tally import Tally, tally_of
from v2vd.lab.report.run import Run
from v2vd.lab.report.story import delays, failures, faults, own_positions, radio, real, traffic
from v2vd.lab.report.story.sentence import MOST_ALIKE as MOST_ALIKE
from v2vd.lab.report.story.sentence import Sentence as Sentence
from v2vd.lab.report.story.sentence import few
from v2vd.lab.report.thinning import Thinning, thinning_of
from v2vd.lab.report.verdict import Verdict

MOST_CARDS = 6  # cars whose waits the page spells out


class Account(NamedTuple):
    headline: str
    story: list[Sentence]
    journeys: list[Journey]
    held: list[Journey]  # the worst off first
    tally: Tally = Tally()
    circles: Sequence[Circle] = ()
    opening: tuple[int, int] = (0, 0)  # the car and the tick that say the most
    thinning: Thinning | None = None


def _headline(verdict: Verdict | None) -> str:
    if verdict is None:
        return "No verdict: only the radio was traced"
    touched = words.count(verdict.collisions, "collision") if verdict.collisions else "No contact"
    if stuck := verdict.cars - verdict.crossed:
        return (
            f"{touched}, {'and' if verdict.collisions else 'but'} {stuck:,} of {verdict.cars:,} did not cross"
        )
    return (
        f"{touched}{';' if verdict.collisions else ', and'} {verdict.crossed:,} of {verdict.cars:,} crossed"
    )


def _verdict(run: Run, verdict: Verdict | None, circles: list[Circle]) -> tuple[str, list[Sentence]]:
    """Return the headline, and the sentences on what went wrong."""
    if verdict and verdict.summary and (own := verdict.own_positions):
        # A circle that outlasts the replay need not last to the end of the run.
        is_to_the_end = not run.whole or run.zero_slot + run.ticks == run.whole.stop
        circles = [circle._replace(lasts=circle.lasts and is_to_the_end) for circle in circles]
        story = [*real.findings(run, verdict.summary, own), *real.replayed(run)]
        return own_positions.headline(verdict.summary, own), [*story, *failures.circles(run, circles)]
    caught = {car_id for circle in circles if circle.lasts for car_id in circle.cars}
    story = few([*failures.collisions(run, verdict)], "collisions") if verdict else [*real.replayed(run)]
    story += failures.circles(run, circles)
    if verdict:
        story += failures.stuck(run, [car_id for car_id in verdict.stuck if car_id not in caught])
    else:
        story.append(Sentence("With no vehicle trace, nothing shows whether cars touched or crossed."))
    who = run.who(sorted(caught)) if len(caught) <= MOST_ALIKE else f"{len(caught)} cars"
    return _headline(verdict) + (f"; a circle of waits holds {who}" if caught else ""), story


def _events(
    run: Run, verdict: Verdict | None, tally: Tally, losses: Mapping[int, Losses]
) -> Iterator[Sentence]:
    if run.protocol == "none":
        yield Sentence("The protocol was “none”, in which cars ignore each other.")
    yield from map(Sentence, verdict.left_out if verdict else ())
    made = sorted([*faults.faults(run), *faults.clocks(run)], key=lambda sentence: sentence.tick or 0)
    yield from few(made, "faults")
    yield from (*radio.absences(run, losses), *radio.silences(run, losses))
    yield from (*radio.messages(run), *radio.repeats(run))
    if tally.total_s >= DELAYED_S and (run.site or run.is_crowded):
        yield from delays.delays(run, verdict, tally, losses)
    if not run.site:
        yield from () if run.is_crowded else (*traffic.stops(run), *traffic.order(run))
        yield from few([*traffic.parked(run)], "cars in exit lanes")
    elif verdict and not run.is_own:
        yield from traffic.arrivals(run, verdict)
    if verdict and not run.cars:
        yield Sentence("There is no replay: only a single run without --no-traces leaves traces.")


def _moments(run: Run, account: Account) -> Iterator[tuple[int, int]]:
    """Yield cars and ticks to look at, the most telling first: alarms, the least gap, the worst waits."""
    linked = [(each.alarm, each.car, each.tick) for each in account.story]
    linked.sort(key=lambda each: not each[0])
    for alarm, car_id, tick in linked:
        if (alarm or run.is_own) and car_id in run.cars and tick is not None:
            yield car_id, tick
    tally = account.tally
    if tally.worst and tally.worst.lost_s >= DELAYED_S:
        yield tally.worst[:2]
        yield from (place.worst[:2] for place in tally.places)
    yield from ((journey.id, journey.worst) for journey in account.held[:MOST_CARDS])


def _otherwise(run: Run, account: Account) -> tuple[int, int]:
    """Return what to look at in a run in which nothing went wrong and nobody waited."""
    if not account.journeys:  # only stations were traced
        return next(iter(run.cars), 0), 0
    first = account.journeys[0]
    return first.id, max((sentence.tick or 0 for sentence in account.story), default=first.worst)


def account_of(run: Run, verdict: Verdict | None) -> Account:
    losses = {car.id: losses_of(run, car) for car in run.vehicles}
    journeys = [journey_of(run, verdict, car, losses[car.id]) for car in run.vehicles]
    tally, circles = tally_of(run, losses), circles_of(run)
    headline, story = _verdict(run, verdict, circles)
    story += _events(run, verdict, tally, losses)
    held = [each for each in journeys if each.crossed is False or max(each.lost_s, each.stood_s) >= DELAYED_S]
    held.sort(key=lambda each: (each.crossed is not False, -each.lost_s, -each.stood_s))
    account = Account(headline, story, journeys, held, tally, circles)
    moments = [*_moments(run, account)] or [_otherwise(run, account)]
    return account._replace(opening=moments[0], thinning=thinning_of(run, (tick for _, tick in moments)))
