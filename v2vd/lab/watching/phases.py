"""The phase that a bystander can read from one message."""

from v2vd.core.messages import ABSENT, COMMITTED, EXIT, FINISHED, SPEED_MPS, Message, SiteMessage, is_blind
from v2vd.daemon.records.log import CREEPING

# A bystander cannot tell the daemon's `enter` from its `wait`, since it does not know whom the car asks.
PHASES = {
    "cross": "goes",
    "request": "requests",
    "approach": "approaches",
    "wait": "waits",  # this and the next two are only on a site
    "join": "asks to join",
    "parked": "has parked",
    "exit": "is through",
    "absent": "is not on the road",
    "blind": "only votes, since its vehicle does not report",
    "witness": "is a witness",
    "finished": "has left",
}
THROUGH = ("exit", "parked", "finished")


def phase_of(message: Message) -> str:
    if is_blind(message):
        return "blind"
    if message.stage in (ABSENT, FINISHED):
        return "absent" if message.stage == ABSENT else "finished"
    if isinstance(message, SiteMessage):  # where a request every few seconds is a part of driving
        if not message.claim.passages:
            return "join"
        if message.kind == EXIT:
            return "parked"
        creeps = message.speed * SPEED_MPS <= CREEPING * message.length_cm / 100
        if message.claim.waits_for and creeps:
            return "wait"
        is_at_goal = message.claim.goal_mm - message.front_mm <= 10 * message.length_cm
        return "exit" if is_at_goal and not message.claim.parks else "cross"
    if message.kind == EXIT:
        return "exit"
    if message.stage == COMMITTED:
        return "cross"
    return "request" if message.request else "approach"
