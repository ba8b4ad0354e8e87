"""The check that a car could check in."""

from collections.abc import Mapping, Sequence

from v2vd.config.daemon import Config
from v2vd.core.messages import CHANGING, LOST, Ballot, Standing
from v2vd.core.safety.voting.electorate import digest, majority
from v2vd.daemon.operator.doctor.finding import Finding
from v2vd.daemon.operator.status import Status
from v2vd.daemon.records.link_quality import PeerStatus

_CHECK = "voters"
_UNSETTLED: dict[int, str] = {LOST: "has lost its stored state", CHANGING: "is changing its voters"}
_CATCH_UP = (
    "switch the other voters on, so that it can catch up; docs/check-in.md says what to do if it cannot"
)


def _listed(ids: Sequence[int]) -> str:
    return ", ".join(map(str, ids))


def _own_trouble(config: Config, daemon: Status | None) -> Finding | None:
    if not daemon:
        return None
    own = daemon.get("check_in")  # an older daemon's status has none
    if not own or frozenset(own["voters"]) != config.rules.voters:
        remedy = "send it SIGHUP" if own else "restart it once the car stands, as on every other car"
        return Finding(
            _CHECK, "fail", "the running daemon does not have the voters that the file gives", remedy
        )
    if trouble := _UNSETTLED.get(Standing[own["standing"].upper()]):
        return Finding(_CHECK, "fail", f"this daemon {trouble}, and has yet to catch up", _CATCH_UP)
    return None


def check_voters(
    config: Config, peers: Sequence[PeerStatus], ballots: Mapping[int, Ballot], daemon: Status | None
) -> list[Finding]:
    """`ballots` are the newest that were heard. A peer that only the daemon hears, by unicast, has none."""
    voters = config.rules.voters
    assert voters
    findings = [*filter(None, [_own_trouble(config, daemon)])]
    able = {peer["id"] for peer in peers if not peer["trouble"]} | (set() if findings else {config.id})
    for car, ballot in sorted(ballots.items()):
        if ballot.voters != digest(voters):
            remedy = "give every daemon the same roster, quorum and witnesses"
            findings.append(
                Finding(_CHECK, "fail", f"car {car} has other voters than {_listed(sorted(voters))}", remedy)
            )
            able.discard(car)
        elif trouble := _UNSETTLED.get(ballot.standing):
            findings.append(Finding(_CHECK, "warn", f"car {car} {trouble}, and does not vote yet", _CATCH_UP))
            able.discard(car)
    count, needed = len(able & voters), majority(voters)
    own = ", this one included" if config.id in able & voters else ""
    detail = f"{count} of {len(voters)} can vote{own}, and a car needs {needed}"
    if missing := sorted(voters - able):
        detail += f"; no vote would come from {_listed(missing)}"
    if count >= needed:
        return [*findings, Finding(_CHECK, "ok", detail)]
    remedy = "start more of the voters, with the same group and port, and within range"
    return [*findings, Finding(_CHECK, "warn", f"{detail}, so a car here would wait", remedy)]
