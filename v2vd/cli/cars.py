"""Commands that run cars."""

import shlex
from contextlib import closing
from typing import Annotated

import typer

from v2vd.cli.options import (
    BitRate,
    ConfigFile,
    Json,
    ListExamples,
    Out,
    ProtocolName,
    ScenarioName,
    SchedulerName,
    Seed,
    find_config,
)
from v2vd.daemon.records.room import KEEP_MB
from v2vd.errors import UsageError
from v2vd.text import printable

KeepMb = Annotated[
    int,
    typer.Option(
        min=0, max=10**7, metavar="MB", help="Drop the oldest traces beyond this size; 0 keeps all, unpacked."
    ),
]


def run(config: ConfigFile = None, out: Out = None, keep_mb: KeepMb = KEEP_MB) -> None:
    """Run one car's daemon, until SIGTERM or Ctrl-C."""
    from v2vd.daemon.run import run

    run(find_config(config), out, keep_mb)


def demo(
    name: ScenarioName = "crossing",
    protocol: ProtocolName = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
    _list: ListExamples = False,
) -> None:
    """Run a scenario with real daemons on loopback, in real time and with no faults."""
    from v2vd.cli.display import Narrator, conclude, console, report_hint
    from v2vd.lab.live.cast import remarks
    from v2vd.lab.live.launcher import Testbed, launch, require_runnable
    from v2vd.lab.results import run_directory, run_title, summarise
    from v2vd.lab.scenario import load_scenario

    scenario = load_scenario(name, protocol=protocol, seed=seed)
    require_runnable(scenario, name)
    if scenario.faults:
        raise UsageError(
            f"{name}: faults: demo makes none; use `v2vd chaos run` or `v2vd sim` for this scenario"
        )
    with run_directory(out) as directory, closing(Testbed()) as testbed:
        where = f"--interface lo --group {testbed.network.group} --port {testbed.network.port}"
        if scenario.site and scenario.site.map:
            where += f" --map {printable(shlex.quote(scenario.site.map))}"
        screen = console(as_json)
        screen.print(f"A daemon for each car, speaking {scenario.protocol} on loopback. To listen in:")
        screen.print(f"  v2vd watch {where}\n")
        for remark in remarks(scenario):
            screen.print(remark)
        launch(scenario, directory, testbed, Narrator(scenario, as_json), run_title("demo", name))
        conclude(summarise(directory), as_json, report_hint(out))


def sim(
    name: ScenarioName,
    protocol: ProtocolName = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
    _list: ListExamples = False,
    scheduler: SchedulerName = None,
    bit_rate_mbps: BitRate = None,
) -> None:
    """Run a scenario, with its faults, in virtual time."""
    from v2vd.cli.display import Narrator, conclude, console, report_hint, users_prints
    from v2vd.lab.plugin.checked import starter
    from v2vd.lab.plugin.loading import load_scheduler
    from v2vd.lab.results import run_directory, run_title
    from v2vd.lab.scenario import load_scenario
    from v2vd.lab.virtual.simulator import simulate
    from v2vd.lab.virtual.summary import summarise_simulated

    scenario = load_scenario(name, protocol=protocol, seed=seed)
    with users_prints(as_json):
        start_car = starter(load_scheduler(scheduler))
    with run_directory(out) as directory:
        narrator = None if as_json else Narrator(scenario, as_json)
        with users_prints(as_json):
            outcome = simulate(
                scenario, directory, narrator, start_car, run_title("sim", name), None, bit_rate_mbps
            )
        if outcome.outside_promise and scenario.protocol != "none":
            console(as_json).print(
                f"This run is outside the promise: {outcome.outside_promise}.", style="yellow"
            )
        for lapse in outcome.lapses:
            console(as_json).print(f"A lapse: {lapse}.", style="yellow")
        if outcome.airtime and not as_json:
            console().print(f"\n{outcome.airtime}")
        conclude(summarise_simulated(directory, outcome.airtime), as_json, report_hint(out))
