"""Keeps every released import path working. An old path gives the very same module as the new one."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# A package brings its modules along.
MOVED: dict[str, str] = {
    "v2vd.core.authority": "v2vd.core.safety.authority",
    "v2vd.core.cumulative": "v2vd.core.safety.cumulative",
    "v2vd.core.geometry": "v2vd.core.site.geometry",
    "v2vd.core.guard": "v2vd.core.safety.guard",
    "v2vd.core.paper": "v2vd.core.safety.paper",
    "v2vd.core.paper_control": "v2vd.core.planning.paper_control",
    "v2vd.core.peers": "v2vd.core.safety.peers",
    "v2vd.core.planner": "v2vd.core.planning.planner",
    "v2vd.core.protocol": "v2vd.core.safety.protocol",
    "v2vd.core.scheduler": "v2vd.core.planning.scheduler",
    "v2vd.core.timetable": "v2vd.core.planning.timetable",
    "v2vd.core.zones": "v2vd.core.site.zones",
    "v2vd.daemon.addresses": "v2vd.config.addresses",
    "v2vd.daemon.config": "v2vd.config.daemon",
    "v2vd.daemon.earth": "v2vd.car.earth",
    "v2vd.daemon.files": "v2vd.reading",
    "v2vd.daemon.keys": "v2vd.config.keys",
    "v2vd.daemon.station": "v2vd.car.station",
    "v2vd.daemon.tables": "v2vd.config.common",
    "v2vd.daemon.template": "v2vd.config.template",
    "v2vd.daemon.vehicle": "v2vd.car.simulated_vehicle",
    "v2vd.daemon.bsm": "v2vd.daemon.network.bsm",
    "v2vd.daemon.channel": "v2vd.daemon.network.channel",
    "v2vd.daemon.clearing": "v2vd.daemon.operator.clearing",
    "v2vd.daemon.clock": "v2vd.daemon.timing.clock",
    "v2vd.daemon.control": "v2vd.daemon.operator.control",
    "v2vd.daemon.doctor": "v2vd.daemon.operator.doctor",
    "v2vd.daemon.gate": "v2vd.daemon.network.gate",
    "v2vd.daemon.gnss": "v2vd.daemon.vehicles.gnss",
    "v2vd.daemon.hearing": "v2vd.daemon.records.link_quality",
    "v2vd.daemon.journal": "v2vd.daemon.records.log",
    "v2vd.daemon.keeper": "v2vd.daemon.state.saver",
    "v2vd.daemon.link": "v2vd.daemon.vehicles.link",
    "v2vd.daemon.link_lines": "v2vd.daemon.vehicles.link_lines",
    "v2vd.daemon.metrics": "v2vd.daemon.operator.metrics",
    "v2vd.daemon.notify": "v2vd.daemon.operator.systemd",
    "v2vd.daemon.ntp": "v2vd.daemon.timing.ntp",
    "v2vd.daemon.plausible": "v2vd.daemon.network.plausible",
    "v2vd.daemon.radio": "v2vd.daemon.network.sockets",
    "v2vd.daemon.sources": "v2vd.daemon.vehicles.sources",
    "v2vd.daemon.stamps": "v2vd.daemon.timing.stamps",
    "v2vd.daemon.status": "v2vd.daemon.operator.status",
    "v2vd.daemon.store": "v2vd.daemon.state.store",
    "v2vd.daemon.timer": "v2vd.daemon.timing.timer",
    "v2vd.daemon.traces": "v2vd.daemon.records.traces",
    "v2vd.lab.assumptions": "v2vd.lab.virtual.assumptions",
    "v2vd.lab.channel": "v2vd.lab.virtual.channel",
    "v2vd.lab.heedless": "v2vd.lab.virtual.heedless",
    "v2vd.lab.launcher": "v2vd.lab.live.launcher",
    "v2vd.lab.processes": "v2vd.lab.live.processes",
    "v2vd.lab.report.lines": "v2vd.lab.report.reading.lines",
    "v2vd.lab.report.load": "v2vd.lab.report.reading.load",
    "v2vd.lab.report.paths": "v2vd.lab.report.reading.paths",
    "v2vd.lab.report.radio": "v2vd.lab.report.reading.radio",
    "v2vd.lab.simulator": "v2vd.lab.virtual.simulator",
    "v2vd.lab.sumo.fleet": "v2vd.lab.sumo.four_arms.fleet",
    "v2vd.lab.sumo.lanes": "v2vd.lab.sumo.four_arms.lanes",
    "v2vd.lab.sumo.study": "v2vd.lab.sumo.four_arms.study",
}


def new_path(name: str) -> str | None:
    package, _, module = name.rpartition(".")
    return MOVED.get(name) or (f"{MOVED[package]}.{module}" if package in MOVED else None)


class _Forwarder:
    """Finds and loads the old paths, for Python's import system."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (new := new_path(name)) is None:
            return None
        from importlib.util import find_spec

        return ModuleSpec(name, self) if find_spec(new) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever the loader leaves here, so the real module keeps its own name and spec.
        sys.modules[module.__name__] = import_module(str(new_path(module.__name__)))


def _attribute(package: str, name: str) -> ModuleType:
    """Serve a script that reached a module through its package, because another had imported it."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


def install() -> None:
    # First, or the modules of a moved package would be found in its folder, and loaded a second time.
    sys.meta_path.insert(0, _Forwarder())
    for package in sorted({old.rpartition(".")[0] for old in MOVED}):
        vars(import_module(package))["__getattr__"] = partial(_attribute, package)
