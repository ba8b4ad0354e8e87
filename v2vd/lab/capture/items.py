"""What the reading of a capture gives."""

from collections.abc import Iterator
from typing import NamedTuple

from v2vd.core.messages import Message, Message2, SiteMessage, ballot_of
from v2vd.core.safety.clearances import announced
from v2vd.wire.codec import SITE_VERSION
from v2vd.wire.j2735 import Bsm

Record = dict[str, object]


class Problem(NamedTuple):
    where: str
    cause: str


class Skipped(Problem):
    """What was passed over in the whole file. It comes at most once, and is no fault."""


def record_of(item: Bsm | Message) -> Record:
    if isinstance(item, Bsm):
        return item._asdict() | {"id": f"{item.id:08X}"}
    record: Record = {"version": SITE_VERSION} if isinstance(item, Message2) else {}
    record |= item._asdict()
    if isinstance(item, SiteMessage):
        record |= item.claim._asdict()
        if forecast := item.claim.forecast:  # JSON has no bytes
            record["forecast"] = forecast[0], forecast[1], [*forecast[2]]
    if ballot := ballot_of(item):
        record["ballot"] = ballot._asdict() | {"records": [each._asdict() for each in ballot.records]}
    if clearances := announced(item):
        record["clearances"] = [
            {"id": car, "counter": counter, "voided_by": later if later > counter else None}
            for car, (counter, later) in clearances.items()
        ]
    return record


def skipped(wrapping_bytes: int, other_frames: int) -> Iterator[Skipped]:
    parts = []
    if wrapping_bytes:
        parts.append(f"{wrapping_bytes} bytes around the frames (headers, envelopes, unchecked signatures)")
    if other_frames:
        parts.append(f"{other_frames} frame(s) of other types")
    if parts:
        yield Skipped("in all", "skipped " + " and ".join(parts))
