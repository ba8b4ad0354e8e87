"""Faults made by nftables, in a table of their own."""

import re
from collections.abc import Iterator, Sequence
from math import ceil

from v2vd.lab.chaos.host import Host, Step
from v2vd.lab.chaos.rules import DOOMED, NAME_PATTERN, SLOT_IN_UDP, Backend, Rule

_SIDES = 1_000_000
_NFT = ("nft", "-f", "-")


def _dice(chance: float) -> str:
    """Return a match that holds with this chance. nft refuses a bound that the die cannot show."""
    below = round(chance * _SIDES)
    return f" numgen random mod {_SIDES} < {below}" if below < _SIDES else ""


def _tables(host: Host) -> list[str]:
    return re.findall(rf"^table inet ({NAME_PATTERN})$", host.ask("nft", "list", "tables"), re.MULTILINE)


class Nft(Backend):
    name = tool = "nft"
    kinds = ("loss", "blackout", "burst", "distance", "range")

    @property
    def _table(self) -> str:
        return f"inet {self.target.name}"

    @property
    def _ip(self) -> str:
        return "ip6" if self.target.ipv6 else "ip"

    def install(self, rules: Sequence[Rule]) -> list[Step]:
        table, target, network = self._table, self.target, self.target.network
        lines = [
            f"add table {table}",
            f"add counter {table} drops",
            f"add chain {table} faults",
            f"add chain {table} input {{ type filter hook input priority -10; }}",
        ]
        port = str(network.port)
        if target.for_s is not None:
            seconds, ms = divmod(ceil(target.for_s * 1000), 1000)
            lines += [
                f"add set {table} live {{ type inet_service; flags timeout; }}",
                f"add element {table} live {{ {port} timeout {seconds}s{ms}ms }}",
            ]
            port = "@live"
        ours = f'add rule {table} input iifname "{network.interface}" {self._ip} daddr {network.group}'
        ours += f" udp dport {port}"
        lines += [f"{ours} {self._ip} saddr {address} return" for address in target.own]
        lines += [
            f"{ours} jump faults",
            f'{ours} meta mark {DOOMED:#x} counter name drops drop comment "{target.token}"',
        ]
        return [Step(_NFT, [*lines, *self._faults(rules)])]

    def update(self, rules: Sequence[Rule]) -> list[Step]:
        return [Step(_NFT, [f"flush chain {self._table} faults", *self._faults(rules)])]

    def _faults(self, rules: Sequence[Rule]) -> Iterator[str]:
        table, source, doom = self._table, f"{self._ip} saddr", f"meta mark set {DOOMED:#x}"
        authors = self.target.authors
        for fault in sorted({rule.fault for rule in rules if rule.effect.xi is not None}):
            # A deleted element lingers until it is collected, and too many of them make the next add fail.
            options = "size 65535; flags dynamic, timeout; gc-interval 10ms;"
            yield f"add set {table} lost{fault} {{ typeof {source}; {options} }}"
            for chain in ("fault", "repeat") if authors else ("fault",):
                yield f"add chain {table} {chain}{fault}"
                yield f"flush chain {table} {chain}{fault}"
            yield f"add rule {table} faults jump fault{fault}"
            for address, at, own in authors:
                is_repeat = f"{source} {address} @th,{at * 8},{len(own) * 8} != 0x{own.hex()}"
                yield f"add rule {table} fault{fault} {is_repeat} goto repeat{fault}"
        for fault, effect, sender, slots in rules:
            match = f" {source} {sender}" if sender else ""
            if slots is not None:
                slot = f"@th,{SLOT_IN_UDP * 8},64"
                match += f" {slot} >= {slots.start} {slot} < {slots.stop}"
            if effect.xi is None:
                yield f"add rule {table} faults{match}{_dice(effect.loss)} {doom}"
            else:
                rule, lost = f"add rule {table} fault{fault}{match}", f"@lost{fault}"
                yield f"{rule} {source} {lost}{_dice(1 - effect.xi)} delete {lost} {{ {source} }} return"
                yield f"{rule} {source} != {lost}{_dice(1 - effect.loss)} return"
                yield f"{rule} {doom} add {lost} {{ {source} }}"
                if authors:
                    rule = f"add rule {table} repeat{fault}{match} {source}"
                    yield f"{rule} {lost}{_dice(effect.xi)} {doom}"
                    yield f"{rule} != {lost}{_dice(effect.loss)} {doom}"

    def drops(self) -> int | None:
        if self.target.name not in _tables(self.host):
            return None
        listing = self.host.ask("nft", "list", "table", "inet", self.target.name)
        found = re.search(r"packets (\d+)", listing)
        return int(found[1]) if found and f'"{self.target.token}"' in listing else None

    @classmethod
    def removal(cls, host: Host, prefix: str) -> list[Step]:
        names = [name for name in _tables(host) if name.startswith(prefix)]
        # Adding first keeps the deletion from failing if another `clear` got there before us.
        lines = [f"{verb} table inet {name}" for name in names for verb in ("add", "delete")]
        return [Step(_NFT, lines)] if lines else []
