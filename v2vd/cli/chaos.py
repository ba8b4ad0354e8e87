"""The failure injector's commands."""

import json
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from v2vd.cli.flags import PlainCommand, PlainGroup
from v2vd.cli.options import Json, ListExamples, Out, ProtocolName, ScenarioName, Seed, from_flags, network_of
from v2vd.errors import UsageError

if TYPE_CHECKING:
    from v2vd.lab.faults import Fault

app = typer.Typer(
    cls=PlainGroup, no_args_is_help=True, help="Have the kernel lose, delay and duplicate messages."
)

BackendName = Annotated[
    Literal["nft", "iptables", "netem"] | None,
    typer.Option("--backend", help="What makes the faults; else the first that can, on this machine."),
]
Group = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", envvar="V2VD_NETWORK__GROUP", help="The cars' group, if not the usual one."
    ),
]
Port = Annotated[
    int | None,
    typer.Option(metavar="N", envvar="V2VD_NETWORK__PORT", help="The cars' port, if not the usual one."),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the commands, and change nothing.")]
_INTERFACE = "V2VD_NETWORK__INTERFACE"


@app.command(cls=PlainCommand)
def run(
    name: ScenarioName,
    backend: BackendName = None,
    protocol: ProtocolName = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
    _list: ListExamples = False,
) -> None:
    """Run a scenario with real daemons and real faults, in network namespaces."""
    from v2vd.cli.display import Narrator, conclude, console, report_hint
    from v2vd.lab.chaos.testbed import KernelTestbed
    from v2vd.lab.live.cast import remarks
    from v2vd.lab.live.launcher import launch, require_runnable
    from v2vd.lab.results import run_directory, run_title, summarise
    from v2vd.lab.scenario import load_scenario

    scenario = load_scenario(name, protocol=protocol, seed=seed)
    require_runnable(scenario, name)
    try:
        testbed = KernelTestbed(scenario, backend, console(as_json).print)
    except UsageError as error:
        raise UsageError(f"{name}: faults: {error}") from None
    with closing(testbed):
        testbed.open()
        for remark in remarks(scenario):
            console(as_json).print(remark)
        with run_directory(out) as directory:
            launch(scenario, directory, testbed, Narrator(scenario, as_json), run_title("chaos run", name))
            conclude(summarise(directory), as_json, report_hint(out), kernel=True)


def _faults(
    loss: float | None,
    xi: float | None,
    blackout: bool,
    delay_ms: float | None,
    jitter_ms: float | None,
    duplicate: float | None,
) -> "list[Fault]":
    from v2vd.lab.faults import Blackout, Delay, Duplicate, Loss

    if xi is not None and loss is None:
        raise UsageError("--xi: needs --loss, the chance of losing a message after one that arrived")
    if jitter_ms is not None and delay_ms is None:
        raise UsageError("--jitter-ms: needs --delay-ms")
    faults: list[Fault] = [Blackout(kind="blackout")] if blackout else []
    if loss is not None:
        faults.append(from_flags(Loss, kind=("", "loss"), rate=("--loss", loss), xi=("--xi", xi)))
    if delay_ms is not None:
        jitter = "--jitter-ms", jitter_ms
        faults.append(from_flags(Delay, kind=("", "delay"), ms=("--delay-ms", delay_ms), jitter_ms=jitter))
    if duplicate is not None:
        faults.append(from_flags(Duplicate, kind=("", "duplicate"), rate=("--duplicate", duplicate)))
    if not faults:
        raise UsageError("name a fault: --loss, --blackout, --delay-ms or --duplicate")
    return faults


@app.command(cls=PlainCommand)
def apply(
    interface: Annotated[str, typer.Option(metavar="NAME", envvar=_INTERFACE, help="The car's interface.")],
    loss: Annotated[float | None, typer.Option(metavar="RATE", help="Lose this share, 0 to 1.")] = None,
    xi: Annotated[
        float | None, typer.Option(metavar="RATE", help="The chance of a loss after that sender's last.")
    ] = None,
    blackout: Annotated[bool, typer.Option("--blackout", help="Lose everything.")] = False,
    delay_ms: Annotated[float | None, typer.Option(metavar="MS", help="Hear everything late.")] = None,
    jitter_ms: Annotated[float | None, typer.Option(metavar="MS", help="Vary the delay by ± this.")] = None,
    duplicate: Annotated[float | None, typer.Option(metavar="RATE", help="Hear this share twice.")] = None,
    for_s: Annotated[
        float | None, typer.Option("--for", metavar="SECONDS", help="Wait this long, then remove the faults.")
    ] = None,
    group: Group = None,
    port: Port = None,
    backend: BackendName = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Give this machine faults in hearing v2vd's group and port, and in nothing else."""
    from v2vd.cli.display import console
    from v2vd.lab.chaos import live

    network = network_of(interface, group, port)
    faults = _faults(loss, xi, blackout, delay_ms, jitter_ms, duplicate)
    if for_s is not None and not 0 < for_s <= 86_400:
        raise UsageError("--for: must be more than 0 and at most 86400 seconds")
    screen, drops = console(as_json), None
    chosen, steps = live.apply(network, faults, backend, for_s, dry_run)
    try:
        kinds = " and ".join(fault.kind for fault in faults)
        until = "until `v2vd chaos clear`" if for_s is None else f"for {for_s:g} s"
        what = f"{kinds} for {network.group} port {network.port} on {interface}, {until}"
        if not dry_run:
            screen.print(f"{chosen.name} makes {what}.")
            time.sleep(for_s or 0)
        elif not as_json:
            print(f"# {chosen.name} would make {what}.", *steps, sep="\n")
    finally:
        if for_s is not None and not dry_run:
            drops = live.withdraw(chosen)
            gone = "Another command has cleared or replaced these faults."
            screen.print(gone if drops is None else f"Cleared. The kernel dropped {drops} messages.")
    if as_json:
        result = {"backend": chosen.name, **network.model_dump(), "kernel_drops": drops}
        print(json.dumps(result | {"dry_run": dry_run, "commands": list(map(str, steps))}))


@app.command(cls=PlainCommand)
def clear(
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", envvar=_INTERFACE, help="Only on this interface.")
    ] = None,
    group: Group = None,
    port: Port = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Remove what `chaos apply` made, with any back end. It is safe to repeat."""
    from v2vd.lab.chaos import live

    network = None
    if group is not None or port is not None:
        if interface is None:
            raise UsageError("--group and --port need --interface; with none of them, all faults are cleared")
        network = network_of(interface, group, port)
    steps = live.clear(live.name_of(interface, network), dry_run)
    if as_json:
        cleared = bool(steps) and not dry_run
        print(json.dumps({"cleared": cleared, "dry_run": dry_run, "commands": list(map(str, steps))}))
    elif dry_run:
        print("\n".join(map(str, steps)) or "# There is nothing to clear.")
    else:
        print("Cleared." if steps else "There was nothing to clear.")
