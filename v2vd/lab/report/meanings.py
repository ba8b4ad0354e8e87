"""What each reason in a trace means, and which car it names."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from v2vd.core.reasons import Why

OFFLINE = "gets no answer from its daemon"
STALLED = "has stalled"
BACKS_UP = "stops and backs up"
PULLS_OUT = "stops to turn off"
UNTOLD = "has not committed"

_MEANINGS = {
    Why.UNHEARD: "Silence grants nothing. Car {} could be anywhere, even just ahead, so this car gets no "
    "more authority until it hears from it.",
    Why.NO_ACK: "It may cross only once car {} has shown that it heard the request. Either the request or "
    "the answer has not got through yet.",
    Why.OUTRANKED: "Their routes conflict, and car {} goes first. This car waits to hear that it has cleared "
    "the conflict zone.",
    Why.LEADER: "Cars in one lane commit in order, and car {} has not yet.",
    Why.FOLLOWING: "Its authority ends behind the point where car {} would stand, had it braked at its last "
    "heard message.",
    Why.UNORDERED: "Their positions are too uncertain to say which leads, so it treats car {} as ahead.",
    Why.ELSEWHERE: "Their positions are too close to say which leads, so it treats car {} as ahead. "
    "Cars at two junctions with one id would seem so.",
    Why.OUT_OF_RANGE: "On a roster, a car moves only once it has heard every other, and car {} may be "
    "too far away to be heard from here.",
    Why.EXIT_LANE: "Its authority ends behind car {}, so that it can stop in time when it leaves too.",
    Why.BACKS_UP: "There is no saying how far car {} will go back, so others stop.",
    Why.REVERSING: "It has gone back, so what it had said of its rear no longer holds.",
    Why.UNGRANTED: "No other car has agreed to that authority, so they give way until it is cut back.",
    Why.RESTING: "It gives up its place, and asks again once it moves or the others have gone.",
    Why.EARLY: "Nobody is in its way. It puts off committing, so that the order can still change.",
    Why.LISTENING: "Without a roster, a car that has just started listens before it takes the road as empty.",
    Why.STRANGER: "The messages of car {} miss their slot, or have another version, key or settings. A car "
    "is there that it cannot talk to, so it holds.",
    Why.BSM_ONLY: "That vehicle does not run v2vd, so nothing can be agreed with it.",
    Why.UNREADABLE: "Those may be the messages of a vehicle that is in the way.",
    Why.OVERRUN: "Car {} went further than it was allowed to, so others keep clear.",
    Why.NO_ROOM: "It sets out only if it can stand in the next refuge, and car {} stands or will stand "
    "there, or on the way to it.",
    Why.PARKED: "Car {} has ended its route in this car's way, and stays there.",
    Why.UNAGREED: "Neither knew of the other when it committed, so this car stops short of all that car {} "
    "may do.",
    Why.WITH_LEADER: "It had counted on car {} driving on, and that car now stays in its refuge.",
    Why.RELIED_ON: "Car {} has committed to the place where this car stands, so this car keeps its claim.",
    Why.SHUT_IN: "Car {} no longer drives on, as after a new route, so this car ends its claim behind it.",
    Why.CLAIMED: "Car {} had counted on this car driving on, and must withdraw before this car asks again.",
    Why.CIRCLE: "Each stands where the one before it must go. They stay so until one is moved, or is given "
    "another route.",
    Why.VOTES: "It goes only once a majority of the voters know of it, because they tell it which other cars "
    "are there. This takes a few slots. If it lasts, too few voters are on and within range.",
    Why.LOST: "It has forgotten the cars that it voted for, so it neither votes nor goes until other voters "
    "have told it of them.",
    Why.CHANGING: "The former voters may know of cars that the new ones do not, so it neither votes nor goes "
    "until a majority of them have told it.",
    Why.CLEARED: "Someone said that this car was gone, so others may have been allowed through its place.",
    Why.SILENT: "It cannot get past the place where car {} could be, so it frees the way beyond for others.",
    Why.ASTRAY: "The map says nothing of the place where car {} now is, so this car stops short of its body.",
    Why.STRAYING: "It is further from its lane than the map allows for. The others are told where it is.",
    Why.HEMMED_IN: "Even at a creep it could touch car {}, so it stands until one of them is moved.",
    Why.PAUSED: "Its vehicle has asked to stand.",
    Why.HALTED: "Its daemon cannot safely follow its pose along the lanes, so it allows no speed.",
    Why.TWINS: "Two daemons use one id, so neither's answers can be trusted.",
    Why.FULL: "It cannot keep track of car {}, so it does not commit.",
    Why.THIRD_CAR: "The paper's handshake cannot take car {} into account, so it does not commit.",
    Why.SAME_ARM: "The paper's handshake is for cars on different arms, so it does not commit.",
    Why.RESTARTED: "Its daemon has started again, and an agreement from before no longer counts.",
    Why.VEHICLE: "It does not know where its vehicle is, so it extends nothing, and sends nothing but votes.",
    Why.STORE: "It grants and sends nothing that a restart could make it forget.",
    Why.RADIO: "A dead radio makes any junction seem empty, so it does not commit.",
    Why.CLOCK: "Messages count only in their slot, so it does not commit on a clock that may be off.",
}
_ON_SITE = {
    Why.NO_ACK: "It may take its next passage only once car {} has shown that it heard the request. Every "
    "passage begins with a few slots of this.",
    Why.OUTRANKED: "Their passages touch, and car {} goes first. This car gets its authority as that one "
    "moves on.",
    Why.RADIO: "A dead radio makes any site seem empty, so it does not commit.",
}
BECAUSE: dict[Why | None, str] = {
    **dict.fromkeys(
        (Why.UNHEARD, Why.OUT_OF_RANGE, Why.NO_ACK), "for want of an answer: silence grants nothing"
    ),
    **dict.fromkeys((Why.VOTES, Why.LOST, Why.CHANGING), "for want of a majority of the voters"),
    Why.CLEARED: "after being cleared by mistake",
    Why.OUTRANKED: "to give way",
    **dict.fromkeys((Why.LEADER, Why.FOLLOWING, Why.EXIT_LANE), "behind another car"),
    Why.STRANGER: "on hearing a car whose messages could not be used",
}
_OWN = {
    UNTOLD: "Its trace does not say why.",
    OFFLINE: "The daemon is dead, suspended or late. The vehicle stops within its last authority.",
    STALLED: "The vehicle brakes its hardest and stands, whatever its daemon allows.",
    BACKS_UP: "The vehicle does this by itself, whatever its daemon allows. It is outside the promise.",
    PULLS_OUT: "The vehicle brakes by itself. If it can still turn off, it gives up its trip.",
}


class Reason(NamedTuple):
    why: Why | None = None
    peer: int | None = None
    meaning: str = ""


@cache
def _patterns() -> list[tuple[Why, re.Pattern[str], bool]]:
    found = []
    for why in _MEANINGS:
        before, _, after = re.sub("{.*}", "{}", why.value).partition("{}")
        names_car = before.endswith("car ")
        pattern = re.escape(before) + (r"(\d{1,10})" if names_car else "(.*)") + re.escape(after)
        found.append((why, re.compile(pattern, re.ASCII | re.DOTALL), names_car))
    return found


@lru_cache(maxsize=1 << 16)
def understand(text: str, on_site: bool = False) -> Reason:
    """Find out whom a reason in a trace names, and what it means."""
    for why, pattern, names_car in _patterns():
        if found := pattern.fullmatch(text):
            peer = int(found[1]) if names_car else next(iter(circle_in(text)[1:]), None)
            meaning = _ON_SITE[why] if on_site and why in _ON_SITE else _MEANINGS[why]
            return Reason(why, peer, meaning.format(found[1]))
    return Reason(meaning=_OWN.get(text, ""))


def circle_in(text: str) -> list[int]:
    """Return the cars of the circle that a reason names, if it names one. Each waits for the next."""
    if not text.startswith(Why.CIRCLE.value.format("")):
        return []
    ids = [*map(int, re.findall(r"car (\d{1,10})\b", text, re.ASCII))]
    return ids[:-1] if len(ids) > 2 and ids[0] == ids[-1] else []
