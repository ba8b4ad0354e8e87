"""The command that shows a run in a browser."""

import json
from typing import Annotated

import typer

from v2vd.cli.options import BoxSide, Json, RunDirectory, Unjudged, finite
from v2vd.text import printable

Start = Annotated[
    float | None,
    typer.Option(
        min=0, max=10**12, metavar="S", callback=finite, help="Replay a long run in full from this second on."
    ),
]


def report(
    directory: RunDirectory,
    box_m: BoxSide = None,
    as_json: Json = False,
    from_s: Start = None,
    allow_unjudged_s: Unjudged = 0.0,
) -> None:
    """Write DIR/report.html, which replays a run and says where time was lost and why."""
    from v2vd.cli.display import console
    from v2vd.lab.report import words
    from v2vd.lab.report.page import write_report
    from v2vd.lab.report.story.own_positions import BASIS

    path, verdict, account = write_report(directory, box_m, from_s, allow_unjudged_s)
    own = verdict.own_positions if verdict else None
    story = [sentence.text.replace("\xa0", " ") for sentence in account.story]
    if as_json:
        judged = {key: verdict and getattr(verdict, key) for key in ("passed", "collisions", "crossed")}
        told = {"verdict": account.headline, "account": story, "scheduler": verdict and verdict.scheduler}
        print(
            json.dumps(
                {
                    "format": 1,
                    "report": str(path),
                    **judged,
                    **told,
                    "own_positions": own and own.model_dump(),
                    "time_lost": account.tally.as_json(),
                }
            )
        )
    else:
        screen = console()
        screen.print(
            printable(f"{account.headline}."),
            style="yellow" if not verdict else "green" if verdict.passed else "red",
        )
        if own:
            screen.print(BASIS)
        for sentence in story:
            screen.print(printable(sentence))
        if verdict and verdict.scheduler:
            screen.print(f"Scheduler: {printable(words.scheduler(verdict.scheduler))}.")
        screen.print(f"\nOpen {printable(str(path))} in a browser.")
    raise typer.Exit(1 if verdict and not verdict.passed else 0)
