"""`source = "gpsd"` on a site: the pose link, with poses that come from gpsd and not from the vehicle."""

import time
from collections.abc import Callable
from pathlib import Path

from v2vd.car.pose.matching import Pose
from v2vd.car.pose.orders import Order
from v2vd.config.vehicles import GpsdOnSite
from v2vd.core.car import Measurement
from v2vd.core.safety.protocol import Stored
from v2vd.core.settings import Rules
from v2vd.daemon.records.log import Journal
from v2vd.daemon.vehicles.gnss.poses import Poses
from v2vd.daemon.vehicles.gnss.receiver import SiteReceiver
from v2vd.daemon.vehicles.perception import Clear
from v2vd.daemon.vehicles.pose.lines import PoseLine
from v2vd.daemon.vehicles.pose.source import PoseLink
from v2vd.daemon.vehicles.report_checks import BadReportError
from v2vd.daemon.vehicles.sources import Position
from v2vd.maps.anchor import Anchor


class GnssOnSite(PoseLink):
    def __init__(
        self,
        settings: GpsdOnSite,
        rules: Rules,
        anchor: Anchor,
        link_path: Path,
        journey_path: Path,
        stored: Stored,
        journal: Journal,
        unix_ns: Callable[[], int],
        clear: Clear | None = None,
    ) -> None:
        super().__init__(
            settings.body, settings.min_sigma_m, rules, link_path, journey_path, stored, journal, clear
        )
        self._receiver, self._unix_ns = SiteReceiver(settings, rules, anchor), unix_ns
        self._poses = Poses(settings, rules, self._receiver.ground, self.pilot)
        if settings.route:
            order = Order(tuple(settings.route), (), settings.laps, settings.end == "park")
            self.pilot.tell(order, may_repeat=True)

    async def open(self) -> None:
        await super().open()
        self._receiver.start(self._unix_ns)

    def _obey(self, line: PoseLine) -> None:
        super()._obey(line)
        if line.moved:
            self._poses.vouch()

    def _see(self, pose: Pose) -> None:
        raise BadReportError('the position comes from gpsd; to send poses, set source = "pose"')

    def measure(self, boundary_s: float) -> Measurement | None:
        seen, trouble = self._receiver.look(boundary_s)
        self._port.read()
        measurement = self._poses.measure(boundary_s, seen, trouble)
        self.trouble = self.pilot.trouble
        return measurement

    def position(self) -> Position | None:
        return self._receiver.position(time.monotonic())

    async def finish(self) -> None:
        self._receiver.stop()
        await super().finish()
