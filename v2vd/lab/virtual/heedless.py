"""The protocol `none`, which shows that a check can fail."""

from collections.abc import Iterator, Sequence

from v2vd.core.car import Car
from v2vd.core.messages import Kind, Message, Stranger
from v2vd.core.planning.scheduler import Scheduler
from v2vd.core.reasons import Blocker
from v2vd.core.safety.on_site.passages import Passages
from v2vd.core.safety.on_site.voted_passages import VotedPassages
from v2vd.core.safety.protocol import Protocol, Situation, Stored
from v2vd.core.settings import Body, Rules
from v2vd.core.site_car import SiteCar, start_car


class _Deaf(Protocol):
    """The negative control: a car that takes no notice of any other."""

    def hear(self, own: Situation, inbox: Sequence[Message | Stranger]) -> None:
        super().hear(own, ())
        self.peers.active.clear()
        self.to_listen = 0

    def overhear(self, inbox: Sequence[Message | Stranger]) -> None:
        super().overhear(())


class _Heedless(_Deaf):
    def _negotiate(self, own: Situation, rank: int) -> None:
        if not self.request:
            self._renew(rank)

    def _blockers(self, own: Situation) -> Iterator[Blocker]:
        return iter(())

    def _kind(self) -> Kind:
        return Kind.HB


class _HeedlessOnSite(_Deaf, Passages):
    pass


class _HeedlessWithVoters(_Deaf, VotedPassages):
    pass


def start_any_car(car_id: int, body: Body, rules: Rules, stored: Stored, nonce: int, now_s: int) -> Car:
    """As `start_car`, for `none` too."""
    if rules.protocol != "none":
        return start_car(car_id, body, rules, stored, nonce, now_s)
    if rules.map:
        on_site = (_HeedlessWithVoters if rules.voters else _HeedlessOnSite)(
            car_id, rules, stored, nonce, now_s
        )
        return SiteCar(on_site, Scheduler(on_site, body), body)
    protocol = _Heedless(car_id, rules, stored, nonce, now_s)
    return Car(protocol, Scheduler(protocol, body), body)
