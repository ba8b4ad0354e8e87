"""The connection to gpsd, and what it says of the position. The daemon and `v2vd doctor` both use it."""

import asyncio
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from v2vd.car.earth import Earth, Place, Pose, Where
from v2vd.car.pose.following import SIDEWAYS_SIGMAS
from v2vd.config.vehicles import Gpsd
from v2vd.core.settings import Rules
from v2vd.core.site.geometry import ARMS
from v2vd.daemon.vehicles.gnss.fixes import ONLY_2D, Reader
from v2vd.daemon.vehicles.gnss.ground import Ground
from v2vd.daemon.vehicles.gnss.track import Plane, Sighting, State, Track
from v2vd.daemon.vehicles.sources import Position
from v2vd.maps.anchor import Anchor

RETRY_S = 0.5
PATIENCE_S = 10.0  # a connection that is silent for so long may be to a machine that has restarted
ON_NO_LANE = "it is on no lane of the map"
TOO_COARSE = "is too large for the map's stray_m"
_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_CHUNK = 4096  # and then the slots get their turn


class _Located(NamedTuple):
    place: Place
    where: str
    arm: str | None = None
    distance_m: float = 0.0  # from a junction's box


class Connection(ABC):
    def __init__(self, settings: Gpsd, rules: Rules, plane: Plane) -> None:
        self.reader = Reader(settings)
        self.track = Track(plane, settings.body, rules)
        self._settings, self._rules = settings, rules
        self._listening: asyncio.Task[None] | None = None

    def start(self, unix_ns: Callable[[], int]) -> None:
        """Listen in the background, until `stop`."""
        self._listening = asyncio.create_task(self.listen(unix_ns))

    def stop(self) -> None:
        if self._listening:
            self._listening.cancel()

    def look(self, now_s: float) -> tuple[Sighting | None, str | None]:
        """Return the newest sighting, and why the car cannot go by it, if it cannot."""
        if self._listening and self._listening.done():
            self._listening.result()  # a fault in our own code must not pass for a silent receiver
        return self.track.sight(now_s), self.trouble(now_s)

    def feed(self, data: bytes, now_s: float, unix_s: float) -> None:
        for fix in self.reader.feed(data, now_s):
            if fix.is_usable:
                self.track.take(fix, unix_s - now_s)

    async def listen(self, unix_ns: Callable[[], int]) -> None:
        """Stay connected, until cancelled."""
        while True:
            try:
                await self._watch(unix_ns)
                cause = "it closed the connection"
            except TimeoutError as error:
                cause = str(error) or "no answer"
            except UnicodeError:
                cause = "that is no host name"
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            self.reader.lose(f"cannot reach gpsd at {self._settings.gpsd} ({cause})")
            await asyncio.sleep(RETRY_S)

    async def _watch(self, unix_ns: Callable[[], int]) -> None:
        while True:
            async with asyncio.timeout(PATIENCE_S):
                stream, writer = await asyncio.open_connection(*self._settings.address)
            with closing(writer):
                self.reader.lose(f"{self._settings.gpsd} takes the connection, but says nothing")
                writer.write(_WATCH)
                try:
                    while True:
                        async with asyncio.timeout(PATIENCE_S):
                            data = await stream.read(_CHUNK)
                        if not data:
                            return
                        self.feed(data, time.monotonic(), unix_ns() / 1e9)
                        await asyncio.sleep(0)
                except TimeoutError:
                    continue

    def trouble(self, now_s: float) -> str | None:
        lack = self.reader.lack
        return self.track.trouble(now_s, lack) or (lack if lack and lack.startswith(ONLY_2D) else None)

    def position(self, now_s: float) -> Position | None:
        state, seen = self.track.state, self.track.sight(now_s)
        if state is None or seen is None:
            return None
        flaws = self.track.flaws()
        place, where, arm, distance_m = self._locate(state, seen, flaws)
        return {
            "latitude_deg": round(place.latitude_deg, 8),
            "longitude_deg": round(place.longitude_deg, 8),
            "heading_deg": None if place.heading_deg is None else round(place.heading_deg, 1) % 360,
            "speed_mps": round(state.speed_mps or 0.0, 2),
            "age_s": round(max(0.0, now_s - state.moment.time_s), 2),
            "sigma_m": round(seen.sigma_m, 3),
            "where": where,
            "arm": arm,
            "distance_m": round(distance_m, 1),
            "flaws": flaws,
        }

    @abstractmethod
    def _locate(self, state: State, seen: Sighting, flaws: list[str]) -> _Located:
        """Say where the receiver has the antenna, even just after a jump, and add to the flaws."""


class Receiver(Connection):
    """At a junction."""

    def __init__(self, settings: Gpsd, rules: Rules) -> None:
        self.earth = Earth(rules)
        super().__init__(settings, rules, self.earth)

    def _locate(self, state: State, seen: Sighting, flaws: list[str]) -> _Located:
        margin_m, pose = self._rules.margin_sigmas * seen.fix_sigma_m, Pose(state.point, state.direction)
        match, place = self.earth.match(pose, margin_m), self.earth.to_earth(pose)
        if margin_m > self._rules.layout.box_m:
            flaws.append(f"σ is {seen.fix_sigma_m:.3g} m, so the car waits {margin_m:.0f} m before the line")
        if match.where in (Where.INBOUND, Where.AWAY):
            return _Located(place, match.where.value, ARMS[match.arm], match.distance_m)
        return _Located(place, match.where.value, None, self.earth.outside_m(pose.point))


class SiteReceiver(Connection):
    def __init__(self, settings: Gpsd, rules: Rules, anchor: Anchor) -> None:
        assert rules.map
        self.ground, self._stray_m = Ground(rules.map, anchor), rules.map.stray_m
        super().__init__(settings, rules, self.ground)

    def _locate(self, state: State, seen: Sighting, flaws: list[str]) -> _Located:
        point, unseen_m = state.point, SIDEWAYS_SIGMAS * seen.fix_sigma_m
        if unseen_m > self._stray_m + 1e-9:
            flaws.append(
                f"σ of {seen.fix_sigma_m:.3g} m {TOO_COARSE} of {self._stray_m:g} m: "
                f"the vehicle could stray {unseen_m:.3g} m further, and nobody would know"
            )
        where = f"at x = {point.real:.2f} m, y = {point.imag:.2f} m"
        if lane := self.ground.lane_at(point):
            where += f", {lane[1]:.2f} m from the line of lane {lane[0]!r:.100}"
        else:
            away_m = self.ground.outside_m(point)
            flaws.append(ON_NO_LANE + f", and {away_m:,.0f} m outside it" * (away_m >= 1))
        return _Located(self.ground.with_heading(state.fix.place, state.direction), where)
