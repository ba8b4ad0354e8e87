"""`source = "socket"`: a vehicle that outlives the daemon reports its progress, and is answered."""

import time
from pathlib import Path

from v2vd.core.car import Command, Measurement
from v2vd.core.settings import Body, Rules
from v2vd.core.site.routes import NotYetError
from v2vd.daemon.records.log import Journal
from v2vd.daemon.vehicles.link_lines import (
    answer_line,
    checked_in,
    parse_report_and_end,
)
from v2vd.daemon.vehicles.perception import Clear
from v2vd.daemon.vehicles.port import Port
from v2vd.daemon.vehicles.report_checks import BadReportError, check_report, uses_number_again
from v2vd.daemon.vehicles.routing import ROUTE_WAIT, Router
from v2vd.daemon.vehicles.sources import Source


class Link(Source):
    def __init__(
        self, path: Path, body: Body, rules: Rules, journal: Journal, clear: Clear | None = None
    ) -> None:
        self.trouble = f"it has not connected to {path}"
        self._port = Port(path, journal, self._take, self._note, clear)
        self._body = body
        self._rules = rules
        self._journal = journal
        self._newest: Measurement | None = None
        self._time_s = 0.0  # of the last report that was accepted
        self._placed: Measurement | None = None  # the newest with a position
        self._unbroken = True  # since that one, the vehicle has neither connected anew nor been refused
        self._reconnected = False
        self._router = Router(ROUTE_WAIT * rules.slot_s)

    async def open(self) -> None:
        self._port.open()

    def _note(self, trouble: str) -> None:
        self.trouble, self._unbroken, self._reconnected = trouble, False, True

    def _take(self, line: bytes) -> None:
        try:
            report, ended = parse_report_and_end(line, self._rules.map, self._router.way_past)
            if report.time_s < self._time_s:
                raise BadReportError("time_s went backwards")
            last = self._placed
            if last and (last.trip == ended or (self._reconnected and uses_number_again(report, last))):
                last = None
            check_report(report, last, time.monotonic(), self._body, self._rules, self._unbroken)
        except NotYetError as error:
            self._newest, self.trouble = None, str(error)
            return
        except BadReportError as error:
            self._newest, self.trouble, self._unbroken = None, str(error), False
            self._journal.warn("report", "refused a report from the vehicle", cause=str(error))
            return
        self._newest, self._time_s, self.trouble = report, report.time_s, None
        if report.trip and report.front_m is not None:
            self._placed, self._unbroken, self._reconnected = report, True, False
        elif self._placed and self._placed.trip != report.trip:
            self._placed = None

    def measure(self, boundary_s: float) -> Measurement | None:
        self._port.read()
        return self._newest and self._newest._replace(age_s=max(0.0, boundary_s - self._newest.time_s))

    def command(self, slot: int, boundary_s: float, command: Command) -> Command:
        rules = self._rules
        more: dict[str, object] = {} if rules.map else {"hold_m": rules.zones.hold_m}
        more |= checked_in(command, rules) | self._port.clearances()
        self._port.send(answer_line(slot, boundary_s + rules.slot_s, command, **more))
        return command

    def close(self) -> None:
        self._port.close()
