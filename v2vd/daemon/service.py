"""The daemon: once a slot, step the car, save, command the vehicle and send."""

import asyncio
import secrets
import signal
import time
from contextlib import ExitStack, closing
from pathlib import Path

import uvloop

from v2vd import __version__
from v2vd.core.car import Car
from v2vd.core.reasons import Blocker, Why
from v2vd.daemon.config import Config, Linked, load_config
from v2vd.daemon.journal import Journal, configure_logging
from v2vd.daemon.keeper import Keeper
from v2vd.daemon.link import Link
from v2vd.daemon.radio import Radio, explain
from v2vd.daemon.sources import BuiltIn, Source
from v2vd.daemon.station import MAX_INBOX, Count, Station, send_offset_ns
from v2vd.daemon.store import Store
from v2vd.daemon.timer import best_timer
from v2vd.daemon.traces import RadioTrace
from v2vd.errors import UsageError

SAVE_BY = 0.7  # of the slot
SEND_BY = 0.95  # of the slot; any later, and the message would arrive late
_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_BATCH = 64  # datagrams read before the timer gets a turn


class Daemon:
    def __init__(self, path: Path, config: Config, out: Path | None, stack: ExitStack) -> None:
        self._path = path
        self._config = config
        self._offset_ns = round(config.clock.offset_ms * 1e6)
        self._journal = Journal(config.id)
        self._radio = Radio(config.network)
        stack.callback(lambda: self._radio.close())
        state_dir = path.parent / config.state_dir
        self._keeper = Keeper(stack.enter_context(closing(Store(state_dir, config.id))))
        vehicle = config.vehicle
        self._source: Source
        if isinstance(vehicle, Linked):
            socket = (
                path.parent / vehicle.socket if vehicle.socket else state_dir / f"vehicle-{config.id}.sock"
            )
            self._source = Link(socket, vehicle.body, config.rules, self._journal)
        else:
            self._source = BuiltIn(config.id, vehicle, config.rules, out)
        stack.callback(self._source.close)
        self._trace = None
        if out:
            self._trace = RadioTrace(out, config.id, append=isinstance(vehicle, Linked), live=True)
            stack.callback(self._trace.close)
        self._timer = stack.enter_context(closing(best_timer()))
        nonce = secrets.randbits(32)
        car = Car.start(config.id, vehicle.body, config.rules, self._keeper.loaded, nonce, int(time.time()))
        self._station = Station(car, self._journal.discarded)
        self._station.store_fault = self._keeper.damage
        self._radio_fault: str | None = None
        self._to_listen = 0  # slots, after the radio's last fault

    def _now_ns(self) -> int:
        return time.time_ns() + self._offset_ns

    async def serve(self) -> None:
        """Run until SIGTERM or SIGINT."""
        await self._source.open()
        loop = asyncio.get_running_loop()
        slots = asyncio.create_task(self._keep_slots())
        loop.add_signal_handler(signal.SIGTERM, slots.cancel)
        loop.add_signal_handler(signal.SIGINT, slots.cancel)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        loop.add_reader(self._radio.socket.fileno(), self._receive, _BATCH)
        config = self._config
        self._journal.log.info(
            "started",
            version=__version__,
            protocol=config.protocol,
            roster=config.roster,
            timer=type(self._timer).__name__,
            **config.network.model_dump(),
        )
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        await asyncio.wait([slots])
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # a second one must not cut the clean-up short
        loop.remove_reader(self._radio.socket.fileno())
        await self._keeper.finish()
        if not slots.cancelled():
            slots.result()
        self._journal.log.info("stopped", **{count.value: self._station.counts[count] for count in Count})

    def _reload(self) -> None:
        try:
            config = load_config(self._path)
        except UsageError as error:
            self._journal.log.error("keeps its clock offset", cause=str(error))
            return
        self._offset_ns = round(config.clock.offset_ms * 1e6)
        self._journal.log.info("read its clock offset", offset_ms=config.clock.offset_ms)
        running = self._config.model_dump()
        if keys := [k for k, value in config.model_dump(exclude={"clock"}).items() if value != running[k]]:
            self._journal.log.warning("needs a restart to use other changes", keys=keys)

    def _receive(self, most: int) -> None:
        for datagram, time_ns in self._radio.receive(most):
            self._station.receive(datagram, time_ns + self._offset_ns)

    async def _keep_slots(self) -> None:
        slot_ns = self._station.slot_ns
        while True:
            due = self._now_ns() // slot_ns + 1
            await self._timer.until(due * slot_ns - self._offset_ns, slot_ns)
            slot = self._now_ns() // slot_ns  # later than `due` if we overslept: there is no catching up
            if slot >= due and self._station.is_due(slot):
                await self._one_slot(slot, slot * slot_ns)

    async def _one_slot(self, slot: int, boundary_ns: int) -> None:
        station, source, slot_ns = self._station, self._source, self._station.slot_ns
        boundary_s = time.monotonic() - max(0, self._now_ns() - boundary_ns) / 1e9
        self._receive(MAX_INBOX)
        measurement = source.measure(boundary_s)
        holds = [Blocker(Why.VEHICLE, source.trouble)] if source.trouble else []
        station.step(slot, measurement, holds + self._check_radio())
        await self._keeper.save(station, boundary_s + SAVE_BY * slot_ns / 1e9 - time.monotonic())
        message, datagram, command = station.release()
        source.command(slot, boundary_s, command)
        self._journal.stepped(station, command)
        sent = False
        if datagram:
            send_ns = boundary_ns + send_offset_ns(self._config.id, slot_ns)
            await self._timer.until(send_ns - self._offset_ns, slot_ns)
            if 0 <= self._now_ns() - boundary_ns < SEND_BY * slot_ns:
                sent = self._send(datagram)
            else:
                station.counts[Count.SLOTS_SKIPPED] += 1
        if self._trace:
            self._trace.write(station, message if sent else None)

    def _send(self, datagram: bytes) -> bool:
        try:
            self._radio.send(datagram)
        except OSError as error:
            self._station.counts[Count.SEND_FAILED] += 1
            self._journal.warn(error.errno, "cannot send", cause=explain(error))
            self._radio_failed(explain(error))
            return False
        return True

    def _radio_failed(self, cause: str) -> None:
        self._radio_fault, self._to_listen = cause, self._config.rules.listen_slots

    def _check_radio(self) -> list[Blocker]:
        """Rejoin the group if need be, and return a hold if the car cannot trust the silence that it hears.

        In open membership a car with a dead radio would find the junction empty, and commit. With a roster
        it waits for acknowledgements anyway.
        """
        if self._radio.was_replaced():
            self._reopen_radio()
        if cause := self._radio.trouble():
            self._journal.warn("radio", "has no radio", cause=cause)
            self._radio_failed(cause)
        if not self._to_listen or self._config.roster is not None:
            return []
        self._to_listen -= 1
        return [Blocker(Why.RADIO, self._radio_fault or "")]

    def _reopen_radio(self) -> None:
        self._radio.leave()
        try:
            radio = Radio(self._config.network)
        except UsageError as error:
            self._journal.warn("reopen", "cannot rejoin the group", cause=str(error))
            self._radio_failed("it cannot rejoin the group")
            return
        self._radio_failed("the interface was replaced")
        loop = asyncio.get_running_loop()
        loop.remove_reader(self._radio.socket.fileno())
        self._radio.close()
        self._radio = radio
        loop.add_reader(radio.socket.fileno(), self._receive, _BATCH)
        self._journal.log.info("rejoined the group")


def serve(path: Path, config: Config, out: Path | None) -> None:
    """Run until SIGTERM or SIGINT. The caller has blocked those and SIGHUP, and they end up blocked again."""
    configure_logging()

    async def main() -> None:
        with ExitStack() as stack:
            try:
                await Daemon(path, config, out, stack).serve()
            except UsageError as error:
                raise UsageError(f"{path}: {error}") from None

    uvloop.run(main())
