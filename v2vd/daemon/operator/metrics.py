"""Prometheus metrics, served on threads of their own from a status that the slot loop hands over."""

import socket
import socketserver
import threading
import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from v2vd.config.daemon import Metrics
from v2vd.core.messages import Standing, Where
from v2vd.core.reasons import Why
from v2vd.core.safety.protocol import Phase
from v2vd.daemon.operator.standing import CheckInStatus
from v2vd.daemon.operator.status import Status
from v2vd.errors import UsageError

_MAX_THREADS = 32


def _gauge(name: str, meaning: str, value: float | None, scale: float = 1) -> Iterator[Metric]:
    if value is not None:
        yield GaugeMetricFamily(f"v2vd_{name}", meaning, value * scale)


def _gauges(name: str, meaning: str, label: str, values: dict[str, float | None], scale: float = 1) -> Metric:
    family = GaugeMetricFamily(f"v2vd_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value * scale)
    return family


def _counters(name: str, meaning: str, totals: dict[str, int]) -> Metric:
    family = CounterMetricFamily(f"v2vd_{name}", meaning, labels=["count"])
    for key, total in totals.items():
        family.add_metric([key], total)
    return family


def _of_check_in(state: CheckInStatus) -> Iterator[Metric]:
    yield from _gauge("checked_in", "Whether the car has checked in.", state["checked_in"])
    yield from _gauge("voters", "How many there are.", len(state["voters"]))
    yield from _gauge("votes", "That it holds, while it needs any.", state["votes"])
    yield from _gauge("votes_needed", "To check in, or to catch up.", state["votes_needed"])
    names = [each.name.lower() for each in Standing]
    yield _gauges("standing", "1 for its standing.", "standing", {n: n == state["standing"] for n in names})
    places = [entry["where"] for entry in state["roll"]]
    names = [*(each.name.lower() for each in Where), "cleared"]
    yield _gauges("roll_cars", "Other daemons on the roll.", "where", {n: places.count(n) for n in names})
    silent = sum(entry["silent"] and entry["where"] in ("on", "run_out") for entry in state["roll"])
    yield from _gauge("roll_silent_cars", "Cars on the lanes that are not heard.", silent)


def families(status: Status, age_s: float) -> Iterator[Metric]:
    clock, peers = status["clock"], {str(peer["id"]): peer for peer in status["peers"]}
    whys = [blocker["why"] for blocker in status["blockers"]]
    yield from _gauge("status_age_seconds", "Time since the slot loop gave these figures.", age_s)
    yield from _gauge("keeping_slots", "Whether the daemon keeps its slots.", status["keeping_slots"])
    yield from _gauge("finished", "Whether the vehicle has left, or parked on a site.", status["finished"])
    yield from _gauge("front_meters", "The vehicle's front, along its route.", status["front_m"])
    yield from _gauge("authority_meters", "How far along it that may go.", status["authority_m"])
    if site := status.get("site"):
        yield from _gauge("x_meters", "Its centre, east on the map.", site["x_m"])
        yield from _gauge("y_meters", "Its centre, north on the map.", site["y_m"])
        yield from _gauge("to_go_meters", "What is left of its route.", site["to_go_m"])
        yield from _gauge("lap", "The lap that it is on, from 1.", site["lap"])
    yield from _gauge("clock_correction_seconds", "Added to the local clock.", clock["correction_ms"], 1e-3)
    yield from _gauge("clock_bound_seconds", "How wrong the slots may be.", clock["bound_ms"], 1e-3)
    yield _gauges("phase", "1 for the car's phase.", "phase", {p.value: p == status["phase"] for p in Phase})
    names = [why.name.lower() for why in Why if why is not Why.QUOTED]
    yield _gauges("blockers", "What holds the car.", "why", {name: whys.count(name) for name in names})
    yield _gauges("peer_loss_ratio", "Recent loss.", "peer", {k: p["loss"] for k, p in peers.items()})
    shares: dict[str, float | None] = {k: p.get("by_repeat") for k, p in peers.items()}
    yield _gauges("peer_by_repeat_ratio", "What came only as repeats.", "peer", shares)
    silences: dict[str, float | None] = {k: p["silent_s"] for k, p in peers.items()}
    yield _gauges("peer_silent_seconds", "Time since it was heard.", "peer", silences)
    offsets = {k: p["offset_ms"] for k, p in peers.items()}
    yield _gauges("peer_clock_offset_seconds", "How far its clock is ahead.", "peer", offsets, 1e-3)
    counts = dict(status["counts"])
    # A gauge, because it falls when a message that was missing turns up.
    yield from _gauge("lost_messages", "Gaps in the senders' counters.", counts.pop("lost"))
    yield _counters("events", "Unused datagrams and missed slots.", counts)
    yield _counters("messages", "How usable messages came, and repeats sent.", status.get("messages", {}))
    yield from _gauge("cleared_cars", "Clearances in force.", len(status["cleared"]))
    voided = status.get("clearances_voided", 0)
    yield CounterMetricFamily("v2vd_clearances_voided", "Clearances that have ended.", voided)
    if check_in := status.get("check_in"):
        yield from _of_check_in(check_in)
    if bsm := status.get("bsm"):
        yield _counters("bsm", "Frames to and from the on-board unit.", bsm["counts"])


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def verify_request(self, request: object, client_address: object) -> bool:
        return threading.active_count() < _MAX_THREADS

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that hangs up is not worth a traceback in the log."""


class _Server6(_Server):
    address_family = socket.AF_INET6


class Exporter(Collector):
    def __init__(self, settings: Metrics) -> None:
        self._published: tuple[Status, float] | None = None
        collectors = CollectorRegistry()
        collectors.register(self)

        class Handler(MetricsHandler):
            registry = collectors
            timeout = 5

        try:
            server_type = _Server6 if ":" in settings.address else _Server
            self._server = server_type((settings.address, settings.port), Handler)
        except OSError as error:
            place = f"{settings.address} port {settings.port}"
            raise UsageError(f"metrics: cannot listen on {place}: {error.strerror}") from None
        threading.Thread(target=self._server.serve_forever, args=[0.2], name="metrics", daemon=True).start()

    def publish(self, status: Status) -> None:
        self._published = status, time.monotonic()

    def collect(self) -> Iterator[Metric]:
        if published := self._published:
            yield from families(published[0], time.monotonic() - published[1])

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
