"""For real vehicles only: the verdict on their own positions, and which part of the run is shown."""

from collections.abc import Iterator

from v2vd.lab.check.own.figures import OwnPositions
from v2vd.lab.check.summary import Summary
from v2vd.lab.report import words
from v2vd.lab.report.run import Run
from v2vd.lab.report.story import own_positions
from v2vd.lab.report.story.sentence import Sentence


def findings(run: Run, summary: Summary, own: OwnPositions) -> Iterator[Sentence]:
    for text, car, time_s, alarm in own_positions.findings(summary, own):
        tick = -1 if time_s is None else own.first_slot + round(time_s / run.slot_s) - run.zero_slot
        yield Sentence(text, car, tick if 0 <= tick < run.ticks else None, alarm)


def replayed(run: Run) -> Iterator[Sentence]:
    if run.dropped_slots:
        yield Sentence(
            f"The oldest {words.duration(run.dropped_slots * run.slot_s)} of the traces were dropped."
        )
    if whole := run.whole:
        part, total = (words.duration(n * run.slot_s) for n in (run.ticks, whole.stop - whole.start))
        start = words.moment(whole.start, run.slot_s, (run.zero_slot - whole.start) * run.slot_s)
        yield Sentence(
            f"The replay shows {part} of the {total}, from {start} on; --from-s chooses another part. "
            "All that follows is of that part, and its times count from there."
        )
