"""Wait until the cars have left or parked, judge their traces with `v2vd check`, and write the report.

The traces outlive the containers, so two things keep an old crossing from passing for a new one. Each daemon
must answer, since its trace is emptied before it does. And no trace is judged twice.
"""

import argparse
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

from v2vd.config.daemon import Config, load_without_map
from v2vd.daemon.operator.control import NoAnswerError, request, socket_path
from v2vd.daemon.records.traces import REPORT
from v2vd.errors import UsageError

V2VD = [sys.executable, "-m", "v2vd"]
POLL_S = 0.25


def refuse(reason: str) -> NoReturn:
    print(f"No verdict: {reason}", file=sys.stderr)
    sys.exit(2)


def status(config: Config) -> Any:
    """Return what the daemon says of itself, or None if it does not answer."""
    try:
        return request(socket_path(Path(config.state_dir), config.id), "status", config.rules.slot_s)
    except NoAnswerError:
        return None


def wait_for(configs: list[Config], patience_s: float) -> None:
    deadline_s = time.monotonic() + patience_s
    for config in configs:
        while not ((car := status(config)) and car["finished"]):
            if time.monotonic() < deadline_s:
                time.sleep(POLL_S)
            elif car:
                print(f"After {patience_s:g} s, car {config.id} is still on the road.", flush=True)
                break
            else:
                refuse(f"the daemon of car {config.id} does not answer; see its log")


def claim(traces: Path) -> None:
    """Note these traces as judged. Each is known by its first line, which has the slot of its start."""
    record = traces / "judged.txt"
    judged = record.read_text().splitlines() if record.exists() else []
    starts = []
    for path in sorted(traces.glob("car-*.jsonl")):
        with path.open() as file:
            starts.append(f"{path.name} {file.readline().strip()}")
        if starts[-1] in judged:
            refuse(f"{path.name} is from an earlier `up`, whose car still runs; use `docker compose stop`")
    record.write_text("\n".join(starts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patience-s", type=float, required=True, help="judge anyway after this long")
    parser.add_argument("--service", default="verdict", help="this one's name in docker-compose.yml")
    parser.add_argument("traces", type=Path)
    parser.add_argument("configs", type=Path, nargs="+")
    options = parser.parse_args()
    # A container's first process ignores any signal for which it has no handler.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))

    try:
        configs = [load_without_map(path) for path in options.configs]
    except UsageError as error:
        refuse(str(error))
    print("Waiting for the cars to finish.", flush=True)
    wait_for(configs, options.patience_s)
    claim(options.traces)
    print("The daemons run until they are stopped (Ctrl-C). `v2vd check` finds:", flush=True)
    checked = subprocess.run([*V2VD, "check", options.traces], check=False)
    subprocess.run([*V2VD, "report", options.traces], stdout=subprocess.DEVNULL, check=False)
    if (report := options.traces / REPORT).exists():
        print(f'To see what happened: docker cp "$(docker compose ps -aq {options.service})":{report} .')
    sys.exit(checked.returncode)


if __name__ == "__main__":
    main()
