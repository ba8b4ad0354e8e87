"""How much time was lost, why and where."""

from collections.abc import Iterator, Mapping

from v2vd.lab.report import words
from v2vd.lab.report.lost.losses import Losses
from v2vd.lab.report.lost.tally import Tally
from v2vd.lab.report.run import Run
from v2vd.lab.report.story.sentence import Sentence, where
from v2vd.lab.report.verdict import Verdict

_MOST_CAUSES = 3


def _total(run: Run, tally: Tally) -> str:
    parts = [part for part in tally.parts[:_MOST_CAUSES] if part.percent]
    shares = words.listed([f"{part.percent}\xa0% {part.cause.phrase}" for part in parts])
    total = f"{words.tenths(tally.total_s)} {'in the part that is replayed' if run.whole else 'in all'}"
    if run.is_own:
        return f"The robots stood and waited for {total}: {shares}."
    about = "" if any(car.delay_s is not None for car in run.vehicles) else "about "
    return f"The cars lost {about}{total}: {shares}."


def _each(run: Run, verdict: Verdict | None, losses: Mapping[int, Losses]) -> str:
    delays_s = [car.delay_s for car in run.vehicles if car.delay_s is not None]
    if not delays_s or not verdict or verdict.mean_delay_s is None:
        return ""
    each = f"lost {verdict.mean_delay_s:.2f}\xa0s on average, and {words.tenths(max(delays_s))} at most."
    if not (others_s := [losses[car.id].total_s for car in run.vehicles if car.delay_s is None]):
        return f" A car {each}"
    others = f"{words.count(len(others_s), 'car')} that did not finish"
    return f" About {words.tenths(sum(others_s))} is that of {others}. The others {each}"


def delays(
    run: Run, verdict: Verdict | None, tally: Tally, losses: Mapping[int, Losses]
) -> Iterator[Sentence]:
    yield Sentence(_total(run, tally) + _each(run, verdict, losses), leads=True)
    if tally.places:
        place = tally.places[0]
        text = (
            f"The most, {place.percent}\xa0%, was lost {place.name}, above all {place.parts[0].cause.phrase}."
        )
        if head := place.head:
            text += f" The first car of a queue there was most often {head.doing}."
        if place.yielding:
            text += f" {place.yielding.text}"
        yield Sentence(text, place.worst.car, place.worst.tick, leads=True)
    if tally.worst:
        car_id, tick, lost_s, reason = tally.worst
        car = run.cars[car_id]
        text = (
            f"In the worst wait, car {car.label} lost {words.tenths(lost_s)} in one go. "
            f"At {run.seconds(tick)} it is {where(run, car, car.states[tick])}, and {run.told(reason)}."
        )
        yield Sentence(text, car_id, tick, leads=True)
