"""Commands for whoever looks after a car."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from v2vd.cli.options import ConfigFile, Json, RunningConfig, find_config
from v2vd.cli.status_text import peer_table, status_lines
from v2vd.text import printable

if TYPE_CHECKING:
    from v2vd.daemon.operator.status import Status


def _say(line: str, error: bool = False) -> None:
    print(printable(line), file=sys.stderr if error else sys.stdout)


def _ask(given: Path | None, line: str, as_json: bool, **if_unanswered: object) -> Any:
    from v2vd.config.daemon import load_without_map
    from v2vd.daemon.operator.control import NoAnswerError, request, socket_path

    path = find_config(given, installed_first=True)
    config = load_without_map(path)
    try:
        return request(socket_path(path.parent / config.state_dir, config.id), line, config.rules.slot_s)
    except NoAnswerError as error:
        if as_json:
            print(json.dumps({**if_unanswered, "error": str(error)}))
        _say(f"v2vd: {error}", error=True)
        raise typer.Exit(1) from None


def status(config: RunningConfig = None, as_json: Json = False) -> None:
    """Ask a running daemon what it does and waits for. Exits with 0 if it is keeping its slots."""
    state: Status = _ask(config, "status", as_json, keeping_slots=False, phase=None, finished=False)
    for line in [json.dumps(state)] if as_json else status_lines(state):
        _say(line)
    raise typer.Exit(0 if state["keeping_slots"] else 1)


def clear(
    car_id: Annotated[int, typer.Argument(metavar="ID", min=0, max=2**32 - 1, help="The car that is gone.")],
    config: RunningConfig = None,
    as_json: Json = False,
) -> None:
    """Make all cars stop waiting for a silent one that you know to be gone, until it is heard again."""
    answer = _ask(config, f"clear {car_id}", as_json, id=car_id, cleared=False)
    if as_json:
        print(json.dumps(answer))
    elif answer["cleared"]:
        _say(f"Car {car_id} is cleared until it is heard again. This daemon tells the others.")
    if not answer["cleared"]:
        _say(f"v2vd: not cleared: {answer['error']}", error=True)
        raise typer.Exit(1)


def vouch(config: RunningConfig = None, as_json: Json = False) -> None:
    """Tell a daemon that cannot catch up that every car on the lanes is on, reporting and in its range."""
    answer = {"vouched": False} | _ask(config, "vouch", as_json, vouched=False)
    if as_json:
        print(json.dumps(answer))
    elif answer["vouched"]:
        _say("The daemon now takes its roll to be complete, on your word.")
    if not answer["vouched"]:
        _say(f"v2vd: not vouched for: {answer['error']}", error=True)
        raise typer.Exit(1)


def doctor(config: ConfigFile = None, as_json: Json = False) -> None:
    """Check that this machine is fit to run this car, and list the peers that it hears."""
    from v2vd.daemon.operator.doctor.examine import examine

    findings, peers = examine(find_config(config))
    fit = all(finding.verdict != "fail" for finding in findings)
    if as_json:
        print(json.dumps({"fit": fit, "checks": [finding._asdict() for finding in findings], "peers": peers}))
    else:
        for check, verdict, detail, remedy in findings:
            _say(f"{verdict if verdict == 'ok' else verdict.upper():<5} {check:<13} {detail}")
            if remedy:
                _say(f"{'':<19} Remedy: {remedy}")
        for line in peer_table(peers):
            _say(line)
        print(f"\nThis machine is {'fit' if fit else 'NOT fit'} to run the car.")
    raise typer.Exit(0 if fit else 1)
