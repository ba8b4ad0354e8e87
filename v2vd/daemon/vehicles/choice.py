"""Builds the source that a configuration names. A daemon imports only the code of its own."""

from collections.abc import Callable
from pathlib import Path

from v2vd.config.daemon import Config
from v2vd.config.vehicles import GpsdOnSite
from v2vd.core.safety.protocol import Stored
from v2vd.daemon.records.log import Journal
from v2vd.daemon.vehicles.link import Link
from v2vd.daemon.vehicles.perception import Clear
from v2vd.daemon.vehicles.sources import BuiltIn, Nothing, Source


def source_for(
    config: Config,
    path: Path,
    stored: Stored,
    journal: Journal,
    unix_ns: Callable[[], int],
    clear: Clear,
    out: Path | None,
) -> Source:
    """`path` is the configuration's own, and `out` the directory for traces."""
    vehicle, rules = config.vehicle, config.rules
    if vehicle.source == "simulated":
        return BuiltIn(config.id, vehicle, rules, out)
    if vehicle.source == "none":
        return Nothing()
    link, state_dir = config.link_path(path), path.parent / config.state_dir
    assert link
    if vehicle.source == "socket":
        return Link(link, vehicle.body, rules, journal, clear)
    journey = state_dir / f"journey-{config.id}.json"
    if vehicle.source == "pose":
        from v2vd.daemon.vehicles.pose.source import PoseLink

        return PoseLink(vehicle.body, vehicle.least_sigma_m, rules, link, journey, stored, journal, clear)
    if isinstance(vehicle, GpsdOnSite):
        from v2vd.daemon.vehicles.gnss.on_site import GnssOnSite

        anchor = config.site.anchor if config.site else None
        assert anchor
        return GnssOnSite(vehicle, rules, anchor, link, journey, stored, journal, unix_ns, clear)
    from v2vd.daemon.vehicles.gnss.source import Gnss

    trip = state_dir / f"trip-{config.id}.json"
    return Gnss(vehicle, rules, link, trip, stored.trip, journal, unix_ns, clear)
