"""Why a car holds, in the words that logs, traces and the vehicle link all use."""

from enum import Enum
from typing import NamedTuple


class Why(Enum):
    UNHEARD = "has not heard car {}"
    NO_ACK = "waits for car {} to acknowledge its request"
    OUTRANKED = "yields to car {}"
    LEADER = "waits for car {}, which is ahead in its lane, to commit"
    FOLLOWING = "follows car {}"
    EXIT_LANE = "follows car {}, which has left but is still in the exit lane"
    UNORDERED = "cannot tell whether car {} is ahead of it in its lane"
    EARLY = "has a clear way, and will commit nearer the line"
    LISTENING = "listens for other cars"
    STRANGER = "hears car {} but cannot use its messages"
    BSM_ONLY = "hears vehicle {:08X}, which sends only Basic Safety Messages"
    UNREADABLE = "cannot read what its on-board unit passes on: {}"
    OVERRUN = "gives way to car {}, which has overrun its authority"
    BACKS_UP = "keeps clear of car {}, which is backing up"
    REVERSING = "is backing up, and tells the other cars to keep clear"
    UNGRANTED = "began with an authority past the line, and cuts it back"
    RESTING = "has stood still although its way was free, and lets other cars go first"
    OUT_OF_RANGE = "has not heard car {}, which may be out of radio range: this car stands beyond range_m"
    ELSEWHERE = (
        "cannot tell whether car {} is ahead of it in its lane; if that car is at another junction, give "
        "each junction its own intersection.id"
    )
    NO_ROOM = "has no room ahead until car {} drives on"
    PARKED = "cannot get past where car {} parks"
    UNAGREED = "stops short of car {}, which committed to a place in its way without having heard it"
    WITH_LEADER = "gives up its way, as car {} does ahead of it"
    SHUT_IN = "gives up its way, since car {} will stand in it"
    CLAIMED = "waits for car {} to give up a way that runs through where it stands"
    RELIED_ON = "cannot give up its way, since car {} relies on its moving on"
    CIRCLE = "is in a circle of waits: {}"
    VOTES = "has {} votes that it needs to check in"
    LOST = "has lost its stored state, and has {} votes that it needs to catch up"
    CHANGING = "is changing its voters, and has {} votes that it needs from the former ones"
    CLEARED = "was cleared although it is there, and stops until the others know that"
    SILENT = "gives up its way, since car {} has fallen silent in it"
    ASTRAY = "keeps clear of car {}, which has strayed from its lane"
    STRAYING = "has strayed from its lane, and creeps until it is back on it"
    HEMMED_IN = "has strayed from its lane, and is too near car {} to move"
    PAUSED = "is paused"
    HALTED = "stops: {}"  # by the part of the daemon that follows a pose along the lanes
    TWINS = "hears two cars with id {}"
    FULL = "has no room in its table for car {}"
    THIRD_CAR = "hears car {}, and the paper's protocol is for two cars only"
    SAME_ARM = "shares its arm with car {}, which the paper's protocol cannot handle"
    RESTARTED = "has restarted, and asks again"
    VEHICLE = "has no usable report from the vehicle: {}"
    STORE = "cannot use its stored state: {}"
    RADIO = "cannot rely on its radio: {}"
    CLOCK = "cannot rely on its clock: {}"
    QUOTED = "{}"  # one of the above, as a vehicle reads it from its link


FOLLOWS = (Why.FOLLOWING, Why.EXIT_LANE)
_ROUTINE = (Why.NO_ACK, Why.VOTES)


class Blocker(NamedTuple):
    why: Why
    subject: int | str = ""  # a peer's id, or the cause of a fault

    @property
    def is_routine(self) -> bool:
        """Whether this is the wait for an answer, with which every passage on a site begins."""
        return self.why in _ROUTINE or (
            self.why is Why.QUOTED and str(self.subject).endswith(tuple(why.value[-20:] for why in _ROUTINE))
        )

    def __str__(self) -> str:
        return self.why.value.format(self.subject)
