"""Reads gpsd's JSON reports, as gpsd_json(5) describes them, into fixes with a σ. No I/O."""

import json
from datetime import UTC, datetime
from math import hypot, inf
from typing import Any, NamedTuple

from v2vd.car.earth import Place
from v2vd.config.vehicles import Gpsd
from v2vd.daemon.vehicles.gnss.devices import Devices

MAX_LINE = 1 << 16  # several times gpsd's longest report
MAX_SIGMA_M = 1000.0
MAX_SPEED_MPS = 100.0
UNSTATED_SIGMA_M = 50.0  # about what gpsd states for a poor fix from four satellites
FLAT_FACTOR = 2  # a 2D fix assumes a height, and the error in that is in none of its figures
KEEP_S = 2.5  # gpsd passes on a receiver's sentences as they come, so a report may lack what the last had
_NOTHING_YET = "gpsd runs, but the receiver has no fix yet"  # gpsd 3.22 may say nothing of one that has none
_UNMEASURED = {5: "dead reckoning", 7: "a fixed, surveyed position", 8: "a simulated position"}  # by `status`
_RTK_FIXED, _RTK_FLOAT = 3, 4
_RTK_AT_WORST_M = 1.0  # any more for an RTK fix is gpsd's guess from the satellites' places alone
ONLY_2D = "the receiver has only a 2D fix, which may be dead reckoning"
RTK_WITHOUT_GST = "the receiver has an RTK fix but sends no GST, so gpsd cannot tell how good it is"
BINARY_DRIVER = "gpsd reads the receiver with its u-blox driver, which can pass an invalid fix as a good one"


class Fix(NamedTuple):
    arrived_s: float  # on the monotonic clock
    stamp_s: float | None  # Unix time, by the receiver
    place: Place
    speed_mps: float | None
    sigma_m: float
    flaws: tuple[str, ...] = ()
    is_usable: bool = True


def _number(report: dict[str, Any], key: str, low: float, high: float) -> float | None:
    value: Any = report.get(key)
    return float(value) if type(value) in (int, float) and low <= value <= high else None


def _error_m(report: dict[str, Any], whole: str, *parts: str) -> float | None:
    """Return the horizontal error, or else make it up from its two parts. Zero stands for "not known"."""
    error_m, first_m, second_m = (_number(report, key, 1e-6, 1e9) for key in (whole, *parts))
    return error_m or (hypot(first_m, second_m) if first_m and second_m else None)


def _deviation_m(report: dict[str, Any]) -> float | None:
    """Return GST's σ. No figure can truly exceed `major`, but some receivers say that one does."""
    if not (sigma_m := _error_m(report, "major", "lat", "lon")):
        return None
    return max(sigma_m, *(_number(report, key, 0, 1e9) or 0 for key in ("minor", "lat", "lon")))


def _stamp_s(report: dict[str, Any]) -> float | None:
    try:
        time = datetime.fromisoformat(report["time"])
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


class Reader:
    def __init__(self, settings: Gpsd) -> None:
        self.lack: str | None = "gpsd has reported nothing yet"  # why the newest report gave no fix
        self._settings = settings
        self._partial = b""
        self._fix: Fix | None = None
        self._device: object = None  # that gave it
        self._devices = Devices()
        self._flat = False
        self._status: float | None = None
        self._deviation = self._estimate = (-inf, 0.0)  # when it came, and σ: from GST and from TPV

    def lose(self, cause: str) -> None:
        """The connection has ended, or could not be made."""
        self.lack, self._partial = cause, b""

    def feed(self, data: bytes, now_s: float) -> list[Fix]:
        """Take in bytes from gpsd. One fix may come out several times, as more becomes known of it."""
        *lines, partial = (self._partial + data).split(b"\n")
        self._partial = partial[: MAX_LINE + 1]
        return [fix for line in lines if line.strip() and (fix := self._read(line, now_s))]

    def _read(self, line: bytes, now_s: float) -> Fix | None:
        try:
            report = json.loads(line.decode(errors="replace")) if len(line) <= MAX_LINE else {}
            kind = report["class"]
        except (ValueError, TypeError, KeyError, RecursionError):
            self.lack = "what comes from gpsd's address is not gpsd's JSON"
            return None
        self._devices.note(report)
        if kind == "VERSION":
            self.lack, self._devices = _NOTHING_YET, Devices()
        elif kind == "DEVICES" and not report.get("devices"):
            self.lack = "gpsd has no receiver"
        elif kind == "ERROR":
            self.lack = f"gpsd says {report.get('message')!r:.100}"
        elif missing := self._devices.missing(self._settings.device):
            self.lack = missing
        elif not self._is_ours(report, now_s):
            pass
        elif kind == "DEVICE":
            self.lack = "gpsd has lost its receiver" if report.get("activated") == 0 else _NOTHING_YET
        elif kind == "GST" and (sigma_m := _deviation_m(report)):
            self._deviation = now_s, sigma_m
            if self._fix and not self.lack and now_s - self._fix.arrived_s <= KEEP_S:
                return self._graded(self._fix)
        elif kind == "TPV":
            return self._position(report, now_s)
        return None

    def _is_ours(self, report: dict[str, Any], now_s: float) -> bool:
        """Of several receivers, stay with one for as long as it gives fixes."""
        device = report.get("device", report.get("path"))
        if self._settings.device:
            return device == self._settings.device
        fix = self._fix
        return fix is None or not fix.is_usable or device == self._device or now_s - fix.arrived_s > KEEP_S

    def _position(self, report: dict[str, Any], now_s: float) -> Fix | None:
        latitude_deg, longitude_deg = _number(report, "lat", -90, 90), _number(report, "lon", -180, 180)
        status = _number(report, "status", 0, 99)
        if report.get("mode") not in (2, 3):
            self.lack = "the receiver has no fix"
        elif status in _UNMEASURED:
            self.lack = f"the receiver has no fix, and gives {_UNMEASURED[int(status)]}"
        elif latitude_deg is None or longitude_deg is None or latitude_deg == longitude_deg == 0:
            self.lack = "the receiver claims a fix, but gives no position"
        else:
            if self._fix and report.get("device") != self._device:
                self._deviation = self._estimate = (-inf, 0.0)
            # gpsd_json(5) says of these "certainty unknown": 95 % is a guess, and they may be one σ.
            if error_m := _error_m(report, "eph", "epx", "epy"):
                self._estimate = now_s, error_m / self._settings.error_sigmas
            place = Place(latitude_deg, longitude_deg, _number(report, "track", -360, 360))
            speed_mps = _number(report, "speed", 0, MAX_SPEED_MPS)
            self._device, self._flat, self._status = report.get("device"), report["mode"] == 2, status
            # gpsd calls a first RMC 2D, as GGA has not told the height yet. No car goes by one fix alone.
            is_opening = self._fix is None and not error_m
            self.lack = self._why_not_flat() if self._flat and not is_opening else None
            self._fix = Fix(now_s, _stamp_s(report), place, speed_mps, 0.0, is_usable=not self.lack)
            return self._graded(self._fix)
        return None

    def _why_not_flat(self) -> str | None:
        if self._settings.allow_2d:
            return None
        return f"{ONLY_2D}; {BINARY_DRIVER}" if self._is_binary() else ONLY_2D

    def _is_binary(self) -> bool:
        return self._devices.driver(self._device).startswith("u-blox")

    def _graded(self, fix: Fix) -> Fix:
        # Only GST is documented as a standard deviation, so it comes first.
        deviation_m, estimate_m = (
            sigma if fix.arrived_s - at_s <= KEEP_S else None
            for at_s, sigma in (self._deviation, self._estimate)
        )
        known_m = deviation_m or (self._settings.rtk_sigma_m if self._status == _RTK_FIXED else None)
        stated_m = known_m or estimate_m or UNSTATED_SIGMA_M
        sigma_m = max(stated_m, self._settings.min_sigma_m)
        flaws = (
            [] if known_m or estimate_m else [f"the receiver states no error, so σ is taken as {sigma_m:g} m"]
        )
        if self._status in (_RTK_FIXED, _RTK_FLOAT) and not known_m and stated_m > _RTK_AT_WORST_M:
            flaws.append(RTK_WITHOUT_GST)
        if self._is_binary():
            flaws.append(BINARY_DRIVER)
        if self._flat:
            sigma_m *= FLAT_FACTOR
            flaws.append("the fix is 2D, so σ is doubled")
        return fix._replace(sigma_m=min(sigma_m, MAX_SIGMA_M), flaws=tuple(flaws))
