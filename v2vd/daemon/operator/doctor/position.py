"""The check of the position from gpsd."""

import asyncio
import time
from collections.abc import Callable

import uvloop

from v2vd.config.vehicles import Gpsd
from v2vd.core.settings import Rules
from v2vd.daemon.operator.doctor.finding import Finding
from v2vd.daemon.operator.status import Status
from v2vd.daemon.vehicles.gnss.fixes import BINARY_DRIVER, ONLY_2D, RTK_WITHOUT_GST
from v2vd.daemon.vehicles.gnss.receiver import ON_NO_LANE, TOO_COARSE, Connection, Receiver, SiteReceiver
from v2vd.daemon.vehicles.sources import Position, describe
from v2vd.maps.anchor import Anchor

LISTEN_S = 3.0  # long enough to work out a missing speed, at one fix a second
_SEE = "see docs/gnss.md"
_JUMPED = "the position jumped"
_WIDE_MARGIN = "so the car waits"
# By words of the trouble or the flaw, since a running daemon's status has only those.
_REMEDIES = {
    "no such device": "set vehicle.device to one of those, or leave it out",
    BINARY_DRIVER: "start gpsd with -b, and set the receiver to send NMEA alone, with GST",
    ONLY_2D: "give the antenna more sky, and have the receiver send GGA and GSA",
    "the fix is 2D": "give the antenna more sky, and leave vehicle.allow_2d off",
    RTK_WITHOUT_GST: "have the receiver send GST, or set vehicle.rtk_sigma_m to the σ of its RTK fixes",
    "states no error": "have the receiver send GGA and GST",
    "no usable speed": "have the receiver send RMC",
    "gives no time": "have the receiver send RMC",
    "the receiver's time is": "set this machine's clock, and check the receiver's date",
    "cannot tell whether": "give the receiver corrections, and have it send GST",
    "moved unseen": "let it stand for 30 s",
    _JUMPED: "keep the antenna away from walls and other things that reflect",
    _WIDE_MARGIN: "give the receiver corrections, and have it send GST",
    TOO_COARSE: "raise site.stray_m to 3σ, or give the receiver corrections and lower vehicle.min_sigma_m",
    ON_NO_LANE: "if the vehicle is on one, check the map's place on the Earth",
}


def _remedy(text: str) -> str:
    found = [words for words in _REMEDIES if words in text]
    if _WIDE_MARGIN in found and (RTK_WITHOUT_GST in found or _JUMPED in found):  # which explain it
        found.remove(_WIDE_MARGIN)
    return "; ".join(dict.fromkeys(_REMEDIES[words] for words in found))


async def _listen(receiver: Connection, unix_ns: Callable[[], int]) -> tuple[Position | None, str | None]:
    listening = asyncio.create_task(receiver.listen(unix_ns))
    await asyncio.wait([listening], timeout=LISTEN_S)
    listening.cancel()
    now_s = time.monotonic()
    return receiver.position(now_s), receiver.trouble(now_s)


def check_position(
    settings: Gpsd,
    rules: Rules,
    daemon: Status | None,
    unix_ns: Callable[[], int],
    anchor: Anchor | None = None,
) -> Finding:
    """A running daemon knows more, such as a jump a moment ago. With none, gpsd is asked."""
    if daemon:
        position, trouble = daemon["position"], daemon["vehicle_trouble"]
    else:
        receiver = SiteReceiver(settings, rules, anchor) if anchor else Receiver(settings, rules)
        position, trouble = uvloop.run(_listen(receiver, unix_ns))
    if trouble or not position:
        trouble = trouble or "the daemon has none"
        usual = f"run gpsd on {settings.gpsd}, with a receiver that sees the sky"
        usual += "" if anchor else ", and stay out of the box"
        if position and BINARY_DRIVER in position["flaws"] and BINARY_DRIVER not in trouble:
            trouble += f"; {BINARY_DRIVER}"
        return Finding("position", "fail", trouble, f"{_remedy(trouble) or usual}; {_SEE}")
    detail = "; ".join([describe(position), *position["flaws"]])
    if position["flaws"]:
        return Finding("position", "warn", detail, f"{_remedy(detail)}; {_SEE}")
    return Finding("position", "ok", detail)
