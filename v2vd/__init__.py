"""v2vd: automated cars cross a junction with no traffic light and no server.

Start with `v2vd.simulate("crossing")`. Names load on first use, so that a daemon starts quickly.
"""

from typing import TYPE_CHECKING

from v2vd import old_paths

__version__ = "0.2.0"
__all__ = [
    "Blocker",
    "CampaignResult",
    "Control",
    "GarbageError",
    "Message",
    "Motion",
    "OtherVersionError",
    "Planner",
    "ReportResult",
    "RunResult",
    "Scenario",
    "Scheduler",
    "SchedulerError",
    "SumoResult",
    "UsageError",
    "build_scenario",
    "campaign",
    "decode",
    "encode",
    "examples",
    "load_scenario",
    "report",
    "simulate",
    "sumo",
]

if TYPE_CHECKING:
    from v2vd.interface import (
        Blocker,
        CampaignResult,
        Control,
        GarbageError,
        Message,
        Motion,
        OtherVersionError,
        Planner,
        ReportResult,
        RunResult,
        Scenario,
        Scheduler,
        SchedulerError,
        SumoResult,
        UsageError,
        build_scenario,
        campaign,
        decode,
        encode,
        examples,
        load_scenario,
        report,
        simulate,
        sumo,
    )
else:  # hidden from a type checker, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'v2vd' has no attribute {name!r}")
        from v2vd import interface

        return getattr(interface, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


old_paths.install()
