"""Commands that give evidence of safety."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from v2vd.cli.options import BoxSide, Json, RunDirectory, SchedulerName, Unjudged, Xi, finite
from v2vd.errors import UsageError
from v2vd.text import printable


def check(
    directory: RunDirectory, box_m: BoxSide = None, as_json: Json = False, allow_unjudged_s: Unjudged = 0.0
) -> None:
    """Judge a run from its traces alone: did cars touch, and did all cross?"""
    from v2vd.cli.display import conclude
    from v2vd.lab.check.summary import check

    summary = check(directory, box_m, allow_unjudged_s)
    conclude(summary, as_json, kernel=any(car.kernel_drops for car in summary.cars))


def campaign(
    runs: Annotated[int, typer.Option(min=1, max=10**8, metavar="N", help="How many scenarios.")] = 1000,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The same seed gives the same scenarios.")
    ] = 0,
    cars: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=50,
            metavar="N",
            help="Each run has from two to this many: 2, or 4 with --sites or --voters.",
        ),
    ] = None,
    protocol: Annotated[
        Literal["cumulative", "paper", "none"] | None,
        typer.Option(help="Only this one; else cumulative and paper."),
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Save failing scenarios here.")] = Path("failures"),
    as_json: Json = False,
    scheduler: SchedulerName = None,
    sites: Annotated[
        bool, typer.Option("--sites", help="Draw whole maps and routes, not one junction.")
    ] = False,
    voters: Annotated[
        bool, typer.Option("--voters", help="Cars check in, with witnesses or a majority of their roster.")
    ] = False,
) -> None:
    """Simulate random scenarios with random faults, on all cores."""
    from v2vd.cli.display import console, progress, users_prints
    from v2vd.lab.campaign.run import campaign
    from v2vd.lab.plugin.loading import load_scheduler
    from v2vd.lab.report import words

    with users_prints(as_json):
        chosen = load_scheduler(scheduler)
        with progress(runs) as show:
            tally = campaign(
                runs,
                seed,
                out,
                cars,
                protocol,
                cluster,
                lambda t: show(t.runs, f"{len(t.failures)} failed"),
                chosen,
                sites,
                voters,
            )
    speed = round(tally.car_slots / tally.cpu_s)
    if as_json:
        print(json.dumps(tally.model_dump() | {"car_slots_per_core_s": speed}))
    else:
        screen = console()
        screen.print(
            f"{tally.runs:,} runs: {tally.collisions} with a collision, {tally.stuck} with a car stuck.",
            style="red" if tally.failures else "green",
        )
        if tally.lapses:
            screen.print(f"In {tally.lapses}, a car passed its authority or misled its peers.", style="red")
        screen.print(
            f"Counted apart: {tally.outside_promise:,} runs in open membership in which cars did not hear "
            f"each other in time ({tally.outside_promise_collisions} collided, "
            f"{tally.outside_promise_stuck} stuck)."
        )
        screen.print(f"{tally.car_slots:,} car-slots, at {speed:,} a second per core.")
        screen.print(f"Scheduler: {printable(words.scheduler(str(tally.scheduler)))}.")
        for failure in tally.failures:
            if failure.replay:
                screen.print(f"Replay run {failure.run} ({failure.flaw}): {failure.replay}")
    raise typer.Exit(1 if tally.failures else 0)


def verify(
    cars: Annotated[
        int, typer.Option(min=2, max=3, metavar="N", help="How many; three is for cumulative only.")
    ] = 2,
    protocol: Annotated[
        Literal["cumulative", "paper"] | None, typer.Option(help="Only this one; else both.")
    ] = None,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Add second laps, new trips, witnesses and more trouble.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Search every pattern of loss, start order and restart in the protocol code."""
    from v2vd.cli.display import console
    from v2vd.lab.verify.cases import COVERS, THOROUGH, THREE_CARS, TWO_CARS
    from v2vd.lab.verify.search import verify
    from v2vd.lab.workers import on_cores

    if protocol == "paper" and cars != 2:
        raise UsageError("--cars: the paper's protocol is for two cars")
    chosen = (*(THOROUGH if thorough else ()), *(TWO_CARS if cars == 2 else THREE_CARS))
    cases = [case for case in chosen if protocol in (None, case.protocol)]
    screen = console(as_json)
    screen.print(COVERS + "\n", soft_wrap=False)
    verdicts = []
    for verdict in on_cores(verify, cases):
        verdicts.append(verdict)
        word = "safe and live" if verdict.live else "NOT LIVE" if verdict.safe else "NOT SAFE"
        screen.print(
            f"{word:<14}{verdict.states:>11,} states  {verdict.case}", style=None if verdict.live else "red"
        )
        for line in verdict.transcript:
            screen.print(f"    {line}")
    verdicts.sort(key=lambda verdict: cases.index(verdict.case))
    safe, live = all(v.safe for v in verdicts), all(v.live for v in verdicts)
    states = sum(verdict.states for verdict in verdicts)
    if as_json:
        details = [verdict._asdict() | {"case": str(verdict.case)} for verdict in verdicts]
        print(json.dumps({"safe": safe, "live": live, "states": states, "covers": COVERS, "cases": details}))
    elif live:
        screen.print(f"\nSafe and live in all {states:,} states.", style="green")
    raise typer.Exit(0 if live else 1)


def delay(
    environment: Annotated[
        Literal["open", "harsh"], typer.Option(help="One of the paper's channels.")
    ] = "open",
    distance: Annotated[
        float, typer.Option(min=0, metavar="M", callback=finite, help="Between the cars, in metres.")
    ] = 100.0,
    xi: Xi = None,
    protocol: Annotated[
        Literal["paper", "cumulative"], typer.Option(help="The protocol by which they agree.")
    ] = "paper",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the paper's four panels.")] = None,
    as_json: Json = False,
) -> None:
    """Work out the paper's expected number of slots until two cars agree."""
    from v2vd.lab import delay
    from v2vd.lab.plots import drawing

    slots = delay.expected_slots(environment, distance, xi, protocol)
    ratio = delay.delivery_ratio(environment, distance)
    if plot:
        with drawing(plot, (11, 8)) as figure:
            delay.plot(figure)
    if as_json:
        inputs = {"protocol": protocol, "environment": environment, "distance_m": distance, "xi": xi}
        print(json.dumps({"expected_slots": slots, "delivery_ratio": ratio, **inputs}))
    else:
        losses = "independent losses" if xi is None else f"ξ = {xi:g}"
        print(
            f"{slots:.4f} slots ({protocol}; {environment}, {distance:g} m: {ratio:.1%} delivered, {losses})"
        )
