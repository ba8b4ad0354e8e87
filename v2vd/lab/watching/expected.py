"""What a configuration, a map or the other cars lead a bystander to expect of a message."""

from typing import NamedTuple

from v2vd.car.station import difference
from v2vd.core.messages import Message, SiteMessage, ballot_of
from v2vd.core.settings import Rules, digest_of
from v2vd.core.site.map import SiteMap
from v2vd.daemon.network.plausible import impossibility, impossible_claim
from v2vd.lab.watching.on_site import lane_of
from v2vd.lab.watching.phases import phase_of


class Usual(NamedTuple):
    """The digests that a junction's cars should have: of their settings, and of their voters."""

    digest: int | None = None
    voters: int | None = None

    @classmethod
    def of(cls, message: Message) -> "Usual":
        ballot = ballot_of(message)
        return cls(message.digest, ballot.voters if ballot else None)


class Expected:
    def __init__(self, rules: Rules | None, site_map: SiteMap | None) -> None:
        self.is_configured = rules is not None
        self.rules = rules or Rules()
        self.digest = digest_of(self.rules)
        self.site_map = site_map or self.rules.map

    def phase(self, message: Message) -> str:
        """A station sends what a car that is off the road does, so only a configuration can name one."""
        rules, phase = self.rules, phase_of(message)
        is_witness = message.id in (rules.voters or ()) and message.id not in (rules.roster or ())
        return "witness" if is_witness and phase == "absent" and message.digest == self.digest else phase

    def has_signed_off(self, message: Message) -> bool:
        return ballot_of(message) is not None and self.phase(message) == "absent"

    def impossibility(self, message: Message) -> str | None:
        if not isinstance(message, SiteMessage):
            return impossibility(message, None, self.rules)
        has_our_map = self.rules.map is not None and message.digest == self.digest
        return impossible_claim(message, self.rules) if has_our_map else None

    def difference(self, message: Message, usual: Usual) -> str | None:
        """Say how the sender's settings differ from the configuration's or, with none, from the usual."""
        is_on_site = isinstance(message, SiteMessage)
        if self.is_configured and message.digest != self.digest:
            return difference(message, self.rules)
        if not self.is_configured and usual.digest not in (None, message.digest):
            if (ballot_of(message) is None) != (usual.voters is None):
                return f"it has {'no ' if usual.voters else ''}voters, unlike another car"
            keys = "slot_ms, map or [site]" if is_on_site else "protocol, slot_ms or [intersection]"
            return f"its {keys} differs from another car's"
        return "it is not where our map puts it, so it has another" if self._is_off_map(message) else None

    def _is_off_map(self, message: Message) -> bool:
        if self.site_map and isinstance(message, SiteMessage) and message.claim.lanes:
            return lane_of(message, self.site_map) is None
        return False
