"""The few kinds into which all reasons fall."""

from enum import IntEnum

from v2vd.core.reasons import Why
from v2vd.lab.report.meanings import BACKS_UP, OFFLINE, PULLS_OUT, STALLED, understand

ENTERS = "waits to enter"
SLOWS = "slows with nothing in its way, as for a bend"
STANDS = "stands, and gives no reason"
UNSEEN = "loses time that its trace does not account for"


class Cause(IntEnum):
    GIVING_WAY = 0
    FOLLOWING = 1
    NO_ROOM = 2
    NO_ANSWER = 3
    WITHDRAWAL = 4
    CIRCLE = 5
    ITSELF = 6
    CAUTION = 7
    ENTERING = 8
    BENDS = 9
    UNKNOWN = 10

    @property
    def phrase(self) -> str:
        """It completes "The car lost 3 s"."""
        return _PHRASES[self]


QUEUED = (Cause.FOLLOWING, Cause.NO_ROOM, Cause.ENTERING)  # the car that it names is ahead in a queue
_PHRASES = {
    Cause.GIVING_WAY: "giving way",
    Cause.FOLLOWING: "following another car",
    Cause.NO_ROOM: "waiting for room ahead",
    Cause.NO_ANSWER: "waiting to hear from others",
    Cause.WITHDRAWAL: "waiting while a claim was given back",
    Cause.CIRCLE: "standing in a circle of waits",
    Cause.ITSELF: "stopping for a reason of its own",
    Cause.CAUTION: "keeping clear of a car in trouble",
    Cause.ENTERING: "waiting to enter",
    Cause.BENDS: "slowing to turn or setting off",
    Cause.UNKNOWN: "for a reason that no trace gives",
}
_WHYS = {
    Cause.GIVING_WAY: (Why.OUTRANKED, Why.RESTING),
    Cause.FOLLOWING: (Why.LEADER, Why.FOLLOWING, Why.EXIT_LANE, Why.UNORDERED, Why.ELSEWHERE),
    Cause.NO_ROOM: (Why.NO_ROOM, Why.PARKED),
    Cause.NO_ANSWER: (
        *(Why.UNHEARD, Why.NO_ACK, Why.OUT_OF_RANGE, Why.LISTENING, Why.SILENT),
        *(Why.VOTES, Why.LOST, Why.CHANGING),
    ),
    Cause.WITHDRAWAL: (Why.WITH_LEADER, Why.SHUT_IN, Why.CLAIMED, Why.RELIED_ON),
    Cause.CIRCLE: (Why.CIRCLE,),
    Cause.ITSELF: (
        *(Why.REVERSING, Why.UNGRANTED, Why.STRAYING, Why.HEMMED_IN, Why.PAUSED, Why.HALTED, Why.CLEARED),
        *(Why.RESTARTED, Why.VEHICLE, Why.STORE, Why.RADIO, Why.CLOCK, Why.FULL),
    ),
    Cause.BENDS: (Why.EARLY,),
}
_BY_WHY = {why: cause for cause, whys in _WHYS.items() for why in whys}
_BY_TEXT = {
    **dict.fromkeys((OFFLINE, STALLED, BACKS_UP, PULLS_OUT), Cause.ITSELF),
    ENTERS: Cause.ENTERING,
    SLOWS: Cause.BENDS,
}


def cause_of(reason: str) -> Cause:
    if why := understand(reason).why:
        return _BY_WHY.get(why, Cause.CAUTION)
    return _BY_TEXT.get(reason, Cause.UNKNOWN)
