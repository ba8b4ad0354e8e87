"""What the recorder picks from each release: its states, its messages and its runs.

A release is listed only with the kinds of sample that it added.
"""

from typing import NamedTuple

from tests.released.release import FIRST, INPUTS, SECOND
from v2vd.core.messages import Kind, Stage

QUEUE, PAPER = FIRST.inputs / "queue.toml", FIRST.fixtures / "scenarios/paper-no-loss.toml"
LAPS, ON_A_SITE = SECOND.inputs / "laps.toml", SECOND.inputs / "site.toml"
MERGE = SECOND.inputs / "merge.sumocfg"
COMPILED = "track.toml", "merge.net.xml"  # of the maps: a compiled file is large, and alike for every kind


class Step(NamedTuple):
    """What a simulated car was told, sent and stored in one slot."""

    told: object
    sent: object
    stored: object


def _is_in_the_box(step):
    return step.told.authority_m > 0 and step.told.front_m > 5


def _holds_two_records(step):
    return step.sent.id == 9 and sum(record.where for record in step.stored.roll.records) == 2


def _with_every_key(stored):
    roll = stored.roll
    electorate = roll.electorate._replace(former=((3, 4), (5,)), came_from=77, is_lost=True)
    records = roll.records[0]._replace(knows_loss=1, astray=(-120, 45, 30)), *roll.records[1:]
    roll = roll._replace(knows_loss=1, electorate=electorate, records=records)
    return stored._replace(closed=True, floors=((2, 2**40),), cleared=((3, 2**63 + 5),), roll=roll)


# A scenario, how to tell the step, and perhaps a change to what was stored in it.
STATES = {
    FIRST: {
        "absent": (QUEUE, lambda step: step.sent.stage == Stage.ABSENT),
        "uncommitted": (QUEUE, lambda step: step.sent.request and step.sent.stage == Stage.INBOUND),
        "following": (QUEUE, lambda step: step.stored.ahead),
        "committed": (QUEUE, lambda step: step.told.authority_m > 0 and step.told.front_m < 0),
        "in-the-box": (QUEUE, _is_in_the_box),
        "left": (QUEUE, lambda step: step.told.left),
        "paper-undecided": (PAPER, lambda step: step.stored.handshake and not step.stored.handshake[2]),
        "paper-in-the-box": (PAPER, _is_in_the_box),
    },
    SECOND: {
        "in-the-box": (QUEUE, _is_in_the_box),
        "checked-in": (LAPS, _is_in_the_box),
        "witness": (LAPS, _holds_two_records),
        "on-a-site": (ON_A_SITE, lambda step: step.told.authority_m > 3.5 and step.told.front_m > 1),
        "site-witness": (ON_A_SITE, _holds_two_records),
        "every-key": (ON_A_SITE, lambda step: step.sent.id == 1 and step.stored.peers, _with_every_key),
    },
}

# No two of these are alike, so that fields which changed places would show.
_RARE = {"junction": 65535, "overrun": 1, "lat": -338_567_844, "long": 1_512_152_967, "heading": 27_200}
_RARE |= {"accuracy": 3, "accel": -150, "counter": 2**64 - 1}


def _with_every_field(message):
    (record, *_), start = message.ballot.records, message.counter >> 32 << 32
    record = record._replace(knows_loss=1, kind=5, lanes=(7, 65534), from_mm=-11, astray=(-120, 45, 30))
    ballot = message.ballot._replace(came_from=77, knows_loss=1, standing=3, asks=0, blind=1, misses=(6, 8))
    ballot = ballot._replace(votes=((4, start + 21), (2**32 - 1, 2**33 + 22)), records=(record,))
    claim = message.claim._replace(lanes=(3, 65534), size=2, passages=((1, 900), (2**63, 4000)), parks=1)
    claim = claim._replace(wanted_mm=5000, goal_mm=6000, place_mm=310, waits_for=(12,), x_cm=-250, y_cm=70)
    claim = claim._replace(astray_mm=65535, sure_brake=150, gives_pose=0, forecast=(255, -9, b"\x00\x07\xff"))
    acks = (1, start + 5, start + 9), (3, 0, 2**40), (3, 0, 2**40 + 1), (70_000, 0, 0)
    return message._replace(acks=acks, finished=((3, 0), (2, 6)), ballot=ballot, claim=claim)


# A scenario, how to tell the message, and perhaps a change to it.
MESSAGES = {
    FIRST: {
        "heartbeat": (QUEUE, lambda sent: sent.id == 1 and sent.kind == Kind.HB),
        "enter": (QUEUE, _enters := lambda sent: sent.id == 1 and sent.kind == Kind.ENTER and sent.acks),
        "committed": (
            QUEUE,
            lambda sent: sent.id == 1 and sent.stage == Stage.COMMITTED and sent.front_mm > 0,
        ),
        "exit": (QUEUE, lambda sent: sent.id == 1 and sent.kind == Kind.EXIT and sent.finished),
        "placed": (QUEUE, _enters, lambda sent: sent._replace(**_RARE)),
    },
    SECOND: {
        "ballot": (LAPS, lambda sent: sent.id == 1 and sent.ballot.asks and sent.acks),
        "votes": (LAPS, lambda sent: sent.id == 9 and sent.ballot.votes),
        "claim": (
            ON_A_SITE,
            lambda sent: sent.id == 1 and sent.acks,
            lambda sent: sent._replace(ballot=None),
        ),
        "claim-and-ballot": (
            ON_A_SITE,
            lambda sent: sent.id == 1 and sent.claim.forecast and sent.claim.passages,
        ),
        "every-field": (ON_A_SITE, lambda sent: sent.id == 9 and sent.ballot.records, _with_every_field),
    },
}

# The command that leaves each directory of traces.
RUNS = {
    FIRST: {
        "faults": ("sim", INPUTS / "faults.toml"),
        "collision": ("sim", INPUTS / "short.toml", "--protocol", "none"),
        "chaos": ("chaos", "run", INPUTS / "short.toml"),
        "sumo": ("sumo", "--demand", 1000, "--duration", 5, "--no-traces"),
    },
    SECOND: {
        "site": ("sim", ON_A_SITE),
        "laps": ("sim", LAPS),
        "robot": (),  # a real daemon, with the example robot
        "streets": ("sumo", "--scenario", MERGE),
        "series": ("sumo", "--scenario", MERGE, "--seed", "1,2", "--compare", "--bit-rate-mbps", 6),
    },
}
