"""Shows the verdict on a run of real robots, which rests on their own positions."""

from math import ceil

from rich.console import Console
from rich.table import Table

from v2vd.lab.check.own.figures import OwnPositions, Robot
from v2vd.lab.check.summary import Summary
from v2vd.lab.report import words
from v2vd.lab.report.story import own_positions
from v2vd.lab.report.words import duration
from v2vd.text import printable

_MOST_WAITS = 3


def _cells(robot: Robot | None) -> list[str]:
    if robot is None:
        return [""] * 4
    return [str(robot.trips), str(robot.laps), duration(robot.waited_s), duration(robot.no_pose_s)]


def show(screen: Console, summary: Summary, own: OwnPositions) -> None:
    def say(text: str, style: str = "") -> None:
        screen.print(printable(text.replace("\xa0", " ")), style=style)

    robots = {robot.id: robot for robot in own.robots}
    table = Table(box=None, header_style="bold")
    for heading in ("car", "crossed", "trips", "laps", "waited", "no pose", "lost", "late"):
        table.add_column(heading, justify="right")
    for car in summary.cars:
        cells = (cell.replace("\xa0", " ") for cell in _cells(robots.get(car.id)))
        table.add_row(str(car.id), "yes" if car.crossed else "NO", *cells, str(car.lost), str(car.late))
    screen.print("", table, "", sep="")
    for robot in own.robots:
        for wait in robot.waits[:_MOST_WAITS]:
            if wait.total_s >= 1:
                spent = f"{duration(wait.total_s)} in {words.count(wait.count, 'wait')}"
                say(f"Car {robot.id} stood for {spent}: it {wait.reason}.", "dim")
    for finding in own_positions.findings(summary, own):
        say(finding.text, "red" if finding.alarm else "")
    say(f"{own_positions.headline(summary, own)}.", "green" if summary.passed else "red")
    say(own_positions.BASIS)
    if own.unjudged and not summary.collisions and summary.crossed == len(summary.cars):
        most_s = max(robot.no_pose_s for robot in own.robots)
        say(f"If you know that nothing touched in that time, add --allow-unjudged-s {ceil(most_s)}.")
