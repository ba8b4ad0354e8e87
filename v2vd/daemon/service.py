"""The daemon: once a slot, step the car, save, command the vehicle and send."""

import asyncio
import secrets
import signal
import time
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import uvloop

from v2vd import __version__
from v2vd.car.station import MAX_INBOX, Count, Station, send_offset_ns
from v2vd.config.daemon import Config, Metrics
from v2vd.config.keys import load_keyring
from v2vd.core.car import Command, Measurement, is_fresh
from v2vd.core.reasons import Blocker, Why
from v2vd.core.site_car import start_car
from v2vd.daemon.network.channel import Channel
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.network.repeating import SEND_BY, Repeating
from v2vd.daemon.operator.clearing import Clearances
from v2vd.daemon.operator.control import ControlSocket, socket_path
from v2vd.daemon.operator.reloading import Reloader
from v2vd.daemon.operator.status import Reporter
from v2vd.daemon.operator.systemd import Notifier
from v2vd.daemon.operator.vouching import Vouching
from v2vd.daemon.records.check_in_log import CheckInLog
from v2vd.daemon.records.link_quality import Hearing
from v2vd.daemon.records.log import STATION_EVENTS, Journal, configure_logging
from v2vd.daemon.records.room import KEEP_MB, room_bytes
from v2vd.daemon.records.traces import RadioTrace
from v2vd.daemon.state.saver import Keeper
from v2vd.daemon.state.store import Store
from v2vd.daemon.timing.clock import SharedClock
from v2vd.daemon.timing.timer import best_timer
from v2vd.daemon.vehicles.choice import source_for
from v2vd.errors import UsageError

if TYPE_CHECKING:
    from v2vd.daemon.operator.metrics import Exporter
    from v2vd.daemon.records.pose_trace import PoseTrace

SAVE_BY = 0.7  # of the slot
_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_JUMP_NS = 5_000_000  # a change of the clock's offset by this much is a step, not drift


def _exporter(settings: Metrics) -> "Exporter":
    try:
        from v2vd.daemon.operator.metrics import Exporter
    except ImportError:
        raise UsageError("metrics: needs prometheus-client; install v2vd[metrics]") from None
    return Exporter(settings)


class Daemon:
    def __init__(
        self, path: Path, config: Config, out: Path | None, stack: ExitStack, keep_mb: int = KEEP_MB
    ) -> None:
        self._config = config
        self._journal = Journal(config.id, expects_repeats=True)
        keyring = load_keyring(config.security, config.id, path.parent)
        self._channel = stack.enter_context(
            closing(Channel(config, self._journal, self._deliver, self._deliver_repeat))
        )
        self._clock = stack.enter_context(closing(SharedClock(config.clock, config.slot_ms)))
        state_dir = path.parent / config.state_dir
        self._keeper = Keeper(stack.enter_context(closing(Store(state_dir, config.id, config.rules))))
        vehicle = config.vehicle
        if vehicle.source == "none":
            self._journal.events = STATION_EVENTS
        self._source = source_for(
            config, path, self._keeper.loaded, self._journal, self._clock.now_ns, self._clear, out
        )
        stack.callback(self._source.close)
        self._trace: RadioTrace | None = None
        self._poses: PoseTrace | None = None
        if out:
            self._open_traces(out, keep_mb, stack)
        self._timer = stack.enter_context(closing(best_timer()))
        nonce = secrets.randbits(32)
        car = start_car(config.id, vehicle.body, config.rules, self._keeper.loaded, nonce, int(time.time()))
        self._onboard = None
        if config.bsm:
            # It brings in the geodesy, which most daemons do without.
            from v2vd.daemon.network.bsm.onboard import Onboard

            self._onboard = stack.enter_context(closing(Onboard(config.bsm, car, self._journal)))
        self._hearing = Hearing(config.rules)
        self._station = Station(car, self._journal.discarded)
        self._gate = Gate(self._station, self._hearing, config.security, keyring)
        self._station.store_fault = self._keeper.damage
        self._clearances = Clearances(
            car.protocol.peers, self._hearing, self._journal, config.rules.slot_s, car.protocol
        )
        self._repeating = Repeating(self._station, self._channel, self._clock.now_ns)
        self._vouching = Vouching(car.protocol, self._journal)
        self._check_in_log = CheckInLog(car.protocol, self._journal)
        self._reloader = Reloader(path, config, car.protocol, self._gate, self._journal, self._set_offset_ms)
        self._reporter = Reporter(self._station, self._source, self._clock, self._hearing, self._clearances)
        self._reporter.onboard = self._onboard
        self._notifier = stack.enter_context(closing(Notifier()))
        self._exporter = stack.enter_context(closing(_exporter(config.metrics))) if config.metrics else None
        self._control = self._open_control(socket_path(state_dir, config.id), stack)

    def _open_traces(self, out: Path, keep_mb: int, stack: ExitStack) -> None:
        config, vehicle = self._config, self._config.vehicle
        append, is_station = vehicle.source != "simulated", vehicle.source == "none"
        room = room_bytes(keep_mb) if append else 0  # a simulated run stays whole
        point = vehicle.point if vehicle.source == "none" else None
        self._trace = RadioTrace(
            out, config.id, append, live=True, station=is_station, room_bytes=room, point=point
        )
        stack.callback(self._trace.close)
        if pilot := self._source.pilot:
            from v2vd.daemon.records.pose_trace import PoseTrace

            self._poses = PoseTrace(out, config.id, pilot, vehicle.body, config.rules, room)
            stack.callback(self._poses.close)

    def _open_control(self, path: Path, stack: ExitStack) -> ControlSocket | None:
        try:
            control = ControlSocket(path, self._reporter.status, self._clearances.clear, self._vouching.vouch)
        except OSError as error:  # a full disk, say, which is no reason to leave the peers without an answer
            self._journal.log.error("has no control socket", cause=f"{path}: {error.strerror}")
            return None
        return stack.enter_context(closing(control))

    def _clear(self, peer_id: int) -> str | None:
        return self._clearances.clear_for_vehicle(peer_id)

    async def serve(self) -> None:
        """Run until SIGTERM or SIGINT."""
        await self._source.open()
        await self._clock.open()
        loop = asyncio.get_running_loop()
        slots = asyncio.create_task(self._keep_slots())
        loop.add_signal_handler(signal.SIGTERM, slots.cancel)
        loop.add_signal_handler(signal.SIGINT, slots.cancel)
        loop.add_signal_handler(signal.SIGHUP, self._reloader.reload)
        self._channel.listen()
        config, key = self._config, self._station.key
        self._journal.log.info(
            "started",
            version=__version__,
            protocol=config.protocol,
            roster=config.roster,
            voters=config.rules.voters and sorted(config.rules.voters),
            timer=type(self._timer).__name__,
            key_id=f"{key.id:08x}" if key else None,
            **config.network.model_dump(),
        )
        if key is None:
            self._journal.log.warning(
                "has no key", risk="anyone in range can speak for any car; see v2vd keygen"
            )
        self._adjust_clock()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        await asyncio.wait([slots])
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # a second one must not cut the clean-up short
        self._notifier.stopping()
        self._repeating.cancel()
        self._channel.stop_listening()
        await self._keeper.finish()
        await self._source.finish()
        if not slots.cancelled():
            slots.result()
        if self._onboard:
            self._journal.log.info("exchanged BSMs", **self._onboard.counts)
        counts = {count.value: self._station.counts[count] for count in Count}
        self._journal.log.info("stopped", **counts, **asdict(self._station.tally))

    def _set_offset_ms(self, offset_ms: float) -> None:
        self._clock.set_local_offset(offset_ms)
        self._adjust_clock()

    def _deliver(self, datagram: bytes, time_ns: int) -> None:
        self._gate.receive(datagram, time_ns + self._clock.offset_ns)

    def _deliver_repeat(self, datagram: bytes, time_ns: int) -> None:
        self._gate.receive(datagram, time_ns + self._clock.offset_ns, is_repeat=True)

    def _adjust_clock(self, least_ns: int = 0) -> None:
        jumped = abs(self._clock.adjust(least_ns)) >= _JUMP_NS
        if jumped:
            self._hearing.forget_timing()
        self._journal.own_clock(self._clock, jumped)

    async def _keep_slots(self) -> None:
        clock, slot_ns = self._clock, self._station.slot_ns
        while True:
            self._adjust_clock()
            due = clock.now_ns() // slot_ns + 1
            await self._timer.until(due * slot_ns - clock.offset_ns, slot_ns)
            self._adjust_clock(_JUMP_NS)  # drift waits, or it could put us back before the boundary
            slot = clock.now_ns() // slot_ns  # later than `due` if we overslept: there is no catching up
            if slot >= due and self._station.is_due(slot):
                await self._one_slot(slot, slot * slot_ns)

    def _holds(self, measurement: Measurement | None) -> list[Blocker]:
        """Return the daemon's own reasons not to commit."""
        holds = [Blocker(Why.VEHICLE, self._source.trouble)] if self._source.trouble else []
        holds += self._channel.check(is_fresh(measurement, self._config.rules))
        if fault := self._clock.fault():
            holds.append(Blocker(Why.CLOCK, fault))
        return holds

    async def _one_slot(self, slot: int, boundary_ns: int) -> None:
        station, source, clock, slot_ns = self._station, self._source, self._clock, self._station.slot_ns
        boundary_s = time.monotonic() - max(0, clock.now_ns() - boundary_ns) / 1e9
        self._channel.receive(MAX_INBOX)
        station.counts[Count.OVERFLOWED] += self._channel.overflowed()
        self._clearances.review()
        if self._onboard:
            station.bsm_only = self._onboard.strangers()
        measurement = source.measure(boundary_s)
        if self._poses:
            self._poses.look(boundary_s)
        station.place = source.place
        station.step(slot, measurement, self._holds(measurement))
        await self._keeper.save(station, boundary_s + SAVE_BY * slot_ns / 1e9 - time.monotonic())
        message, datagram, command = station.release()
        command = source.command(slot, boundary_s, command)
        self._journal.stepped(station, command, measurement.speed_mps if measurement else 0.0)
        sent, on_time = False, True
        if datagram:
            send_ns = boundary_ns + send_offset_ns(self._config.id, slot_ns)
            await self._timer.until(send_ns - clock.offset_ns, slot_ns)
            on_time = 0 <= clock.now_ns() - boundary_ns < SEND_BY * slot_ns
            sent = on_time and self._channel.send(datagram)
            if not sent:
                station.counts[Count.SEND_FAILED if on_time else Count.SLOTS_SKIPPED] += 1
        self._repeating.plan(boundary_ns)
        if self._onboard:
            self._onboard.send(message)
        if self._trace:
            self._trace.write(station, message if sent else None)
        if self._poses:
            self._poses.write(slot, command)
        self._reporter.radio_trouble = self._channel.trouble
        self._reporter.note(measurement, source.trouble, command, on_time)
        self._tell_operators(command)

    def _tell_operators(self, command: Command) -> None:
        """Do what can wait until the slot's message has left."""
        self._check_in_log.stepped(self._reporter.is_on_trip)
        self._vouching.note(self._channel.trouble)
        self._journal.peer_clocks(self._hearing)
        self._notifier.alive(
            self._journal.events[command.phase] + (f": {command.blocker}" if command.blocker else "")
        )
        if self._exporter:
            self._exporter.publish(self._reporter.status())
        if self._control:
            self._control.serve()


def serve(path: Path, config: Config, out: Path | None, keep_mb: int = KEEP_MB) -> None:
    """Run until SIGTERM or SIGINT. The caller has blocked those and SIGHUP, and they end up blocked again."""
    configure_logging()

    async def main() -> None:
        with ExitStack() as stack:
            try:
                await Daemon(path, config, out, stack, keep_mb).serve()
            except UsageError as error:
                raise UsageError(f"{path}: {error}") from None

    uvloop.run(main())
