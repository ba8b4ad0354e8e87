"""What SIGHUP does: take those settings from the file that can change while the daemon runs."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from v2vd.config.daemon import Config, load_config
from v2vd.config.keys import load_keyring
from v2vd.core.safety.protocol import Protocol
from v2vd.core.safety.voting.electorate import Electorate, outvote
from v2vd.core.settings import Rules
from v2vd.daemon.network.gate import Gate
from v2vd.daemon.records.log import Journal
from v2vd.errors import UsageError


def _membership(rules: Rules) -> str:
    if rules.voters:
        return "voters with a roster" if rules.roster else "voters with no roster"
    return "a roster with no voters" if rules.roster else "no roster"


def _why_not_its_members(running: Config, read: Config) -> str | None:
    if (now := _membership(running.rules)) != (wanted := _membership(read.rules)):
        return f"to go from {now} to {wanted} needs a restart"
    if "paper" in (running.protocol, read.protocol):
        return "with the paper's protocol, another roster needs a restart"
    if read.id != running.id or (read.vehicle.source == "none") != (running.vehicle.source == "none"):
        return "the file is now for another car, which needs a restart"
    return None


def _why_not_its_voters(now: Electorate, voters: frozenset[int]) -> str | None:
    if outvote(now.voters, voters):
        return (
            "the added voters alone would be a majority, and they know only of the cars that they hear; "
            "add fewer at a time, such as [9] to [9, 10] to [10]"
        )
    if voters != set(now.voters) and any(outvote(former, voters) for former in now.changed(voters).former):
        return "it has not caught up from the last change of voters; try again once it has"
    return None


def _changed_keys(running: Config, read: Config, taken: dict[str, Any]) -> list[str]:
    before, after = running.model_dump(exclude=taken), read.model_dump(exclude=taken)
    keys = [key for key, value in after.items() if value != before[key]]
    old_map, new_map = running.rules.map, read.rules.map
    if old_map and new_map and old_map.digest != new_map.digest and "site" not in keys:
        keys.append("site.map")
    return keys


class Reloader:
    def __init__(
        self,
        path: Path,
        config: Config,
        protocol: Protocol,
        gate: Gate,
        journal: Journal,
        set_offset_ms: Callable[[float], None],
    ) -> None:
        self._path = path
        self._config = config
        self._protocol = protocol
        self._gate = gate
        self._log = journal.log
        self._set_offset_ms = set_offset_ms
        self._roster, self._voters = config.rules.roster, config.rules.voters
        self._reading: asyncio.Task[None] | None = None

    def reload(self) -> None:
        self._reading = asyncio.create_task(self._read_again(self._reading))

    async def _read_again(self, earlier: "asyncio.Task[None] | None") -> None:
        if earlier:
            await asyncio.wait([earlier])
        try:
            # On a thread, because a map that has changed is compiled.
            config = await asyncio.to_thread(load_config, self._path)
            keyring = load_keyring(config.security, self._config.id, self._path.parent)
        except UsageError as error:
            self._log.error("keeps its settings", cause=str(error))
            return
        self._set_offset_ms(config.clock.offset_ms)
        self._log.info("read its clock offset", offset_ms=config.clock.offset_ms)
        taken: dict[str, Any] = {"clock": {"offset_ms"}, "roster": True, "quorum": True, "witnesses": True}
        if keyring:  # a slip in the file must not switch authentication off
            self._gate.use(keyring)
            self._log.info("read its keys", key_id=f"{keyring.own.id:08x}", trusted=len(keyring.keys))
            taken["security"] = {"key", "trusted"}
        self._take_members(config)
        if keys := _changed_keys(self._config, config, taken):
            self._log.warning("needs a restart to use other changes", keys=keys)

    def _take_members(self, config: Config) -> None:
        roster, voters = config.rules.roster, config.rules.voters
        if (roster, voters) == (self._roster, self._voters):
            return
        cause, check_in = _why_not_its_members(self._config, config), self._protocol.check_in
        if check_in and voters and not cause:
            cause = _why_not_its_voters(check_in.electorate, voters)
        if cause:
            self._log.warning("keeps its roster", cause=cause)
            return
        self._roster, self._voters = roster, voters
        self._protocol.change_roster(roster, voters)
        self._log.info("read its roster", roster=roster and sorted(roster), voters=voters and sorted(voters))
