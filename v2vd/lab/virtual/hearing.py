"""What the simulator tells a judge of open membership's assumptions about who hears whom.

A junction and a site assume different things, so each has a judge: `assumptions` and `site_assumptions`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from v2vd.car.station import Station
from v2vd.core.messages import ABSENT, Message
from v2vd.lab.actor import Actor
from v2vd.lab.virtual.channel import Packet


class HearingJudge(ABC):
    """It is told of cars alone. A station has no vehicle, so nothing is assumed of it."""

    def __init__(self, actors: Sequence[Actor]) -> None:
        self.broken: dict[frozenset[int], str] = {}  # by pair of cars
        # By listener: what no step has taken in yet, each with its slot if it came in that.
        self._received: dict[int, list[tuple[int | None, Message]]] = {actor.id: [] for actor in actors}

    @abstractmethod
    def placed(self, car_id: int) -> None:
        """Note that a car has begun a trip, on which nobody has heard it yet."""

    def started(self, car_id: int, has_lost_state: bool) -> None:
        """Note that a car's daemon has started."""
        self._received[car_id] = []

    def received(self, car_id: int, station: Station, packets: Iterable[Packet], skew_ns: int) -> None:
        """Note who is heard on the trip that it is on, by a message that is usable or at least timely."""
        for packet in packets:
            message, placed = packet.message, packet.author.placed
            slots_late = (packet.arrives_ns + skew_ns) // station.slot_ns - message.slot
            is_on_trip = placed is not None and packet.tick >= placed and message.stage != ABSENT
            if is_on_trip and slots_late <= station.car.rules.alarm_slots:
                self._received[car_id].append((None if slots_late else message.slot, message))

    def _taken_in(self, car_id: int, slot: int | None) -> list[Message]:
        """Return what the step of `slot` took in. What was sent in that very slot is for the next."""
        received = self._received[car_id]
        self._received[car_id] = [each for each in received if each[0] == slot]
        return [message for sent_in, message in received if sent_in != slot]

    @abstractmethod
    def saved(self, car_id: int, station: Station) -> None:
        """Note a step whose state was saved."""

    def released(self, car_id: int, station: Station) -> None:  # noqa: B027
        """Note that this step made a message, and that its command reached the vehicle."""

    def moved(self) -> None:  # noqa: B027
        """Note that the vehicles have moved."""
