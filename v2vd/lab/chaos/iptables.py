"""Faults made by iptables, of either flavour, in chains of their own behind one rule in INPUT."""

import re
import time
from collections.abc import Iterator, Sequence
from math import ceil

from v2vd.lab.chaos.host import Host, Step
from v2vd.lab.chaos.rules import DOOMED, NAME_PATTERN, SLOT_IN_UDP, Author, Backend, Rule

_WORD = 1 << 32


def _restore(tool: str, lines: Sequence[str]) -> Step:
    """One atomic change, which flushes only the chains that it declares."""
    return Step((f"{tool}-restore", "--noflush", "--wait"), ["*filter", *lines, "COMMIT"])


def _dice(chance: float) -> str:
    return f"-m statistic --mode random --probability {chance:.6f}"


class Iptables(Backend):
    name = tool = "iptables"
    kinds = ("loss", "blackout", "burst", "distance", "range")

    @property
    def _tool(self) -> str:
        return "ip6tables" if self.target.ipv6 else "iptables"

    def install(self, rules: Sequence[Rule]) -> list[Step]:
        target, network, chain = self.target, self.target.network, self.target.name
        ours = f"-i {network.interface} -d {network.group} -p udp --dport {network.port}"
        if target.for_s is not None:
            end = time.gmtime(ceil(time.time() + target.for_s))
            ours += time.strftime(" -m time --datestop %Y-%m-%dT%H:%M:%S", end)
        lines = [
            f":{chain} - [0:0]",
            *self._faults(rules),
            *(f"-A {chain} -s {address} -j RETURN" for address in target.own),
            f"-A {chain} -j {chain}-faults",
            f"-A {chain} -m mark --mark {DOOMED:#x} -m comment --comment {target.token} -j DROP",
            f"-I INPUT {ours} -j {chain}",
        ]
        return [_restore(self._tool, lines)]

    def update(self, rules: Sequence[Rule]) -> list[Step]:
        return [_restore(self._tool, list(self._faults(rules)))]

    def _word(self, at: int) -> str:
        """Name 32 bits, which is all that u32 compares. In IPv4 it steps over the header by its length."""
        return str(40 + at) if self.target.ipv6 else f"0>>22&0x3C@{at}"

    def _is_repeat(self, author: Author) -> str:
        places = enumerate(author.id_bytes, start=author.id_at)
        is_own = "&&".join(f"{self._word(at)}>>24={byte}" for at, byte in places)
        return f'-s {author.address} -m u32 ! --u32 "{is_own}"'

    def _slot_matches(self, slots: range | None) -> Iterator[str]:
        if slots is None:
            yield ""
            return
        upper, lower = self._word(SLOT_IN_UDP), self._word(SLOT_IN_UDP + 4)
        for high in range(slots.start // _WORD, slots[-1] // _WORD + 1):
            first, last = max(slots.start - high * _WORD, 0), min(slots[-1] - high * _WORD, _WORD - 1)
            yield f' -m u32 --u32 "{upper}={high}&&{lower}={first}:{last}"'

    def _faults(self, rules: Sequence[Rule]) -> Iterator[str]:
        name, doom = self.target.name, f"-j MARK --set-mark {DOOMED:#x}"
        correlated = sorted({rule.fault for rule in rules if rule.effect.xi is not None})
        yield from (f":{name}-{part} - [0:0]" for part in ("faults", *correlated))
        yield from (f"-A {name}-faults -j {name}-{fault}" for fault in correlated)
        authors = self.target.authors
        for fault in correlated if authors else ():
            yield f":{name}-{fault}r - [0:0]"
            yield from (f"-A {name}-{fault} {self._is_repeat(each)} -g {name}-{fault}r" for each in authors)
        for fault, effect, sender, slots in rules:
            for slot_match in self._slot_matches(slots):
                match = (f" -s {sender}" if sender else "") + slot_match
                if effect.xi is None:
                    dice = f" {_dice(effect.loss)}" if effect.loss < 1 else ""
                    yield f"-A {name}-faults{match}{dice} {doom}"
                else:
                    rule, lost = f"-A {name}-{fault}{match}", f"-m recent --name {name}-{fault}"
                    yield f"{rule} {lost} --rcheck {_dice(1 - effect.xi)} {lost} --remove -j RETURN"
                    yield f"{rule} {lost} ! --rcheck {_dice(1 - effect.loss)} -j RETURN"
                    yield f"{rule} {lost} --set {doom}"
                    if authors:
                        rule = f"-A {name}-{fault}r{match} {lost}"
                        yield f"{rule} --rcheck {_dice(effect.xi)} {doom}"
                        yield f"{rule} ! --rcheck {_dice(effect.loss)} {doom}"

    def drops(self) -> int | None:
        pattern = rf'^\[(\d+):\d+\] -A {self.target.name} .* "?{self.target.token}"? -j DROP$'
        found = re.search(pattern, self.host.ask(f"{self._tool}-save", "--counters"), re.MULTILINE)
        return int(found[1]) if found else None

    @classmethod
    def removal(cls, host: Host, prefix: str) -> list[Step]:
        steps = []
        for tool in ("iptables", "ip6tables"):
            saved = host.ask(f"{tool}-save")
            found = re.findall(rf"^:({NAME_PATTERN}(?:-\w+)?) ", saved, re.MULTILINE)
            if chains := [chain for chain in found if chain.startswith(prefix)]:
                jumps = re.findall(r"^-A (INPUT .* -j (\S+))$", saved, re.MULTILINE)
                lines = [f"-D {rule}" for rule, chain in jumps if chain in chains]
                lines += [f"{verb} {chain}" for verb in ("-F", "-X") for chain in chains]
                steps.append(_restore(tool, lines))
        return steps
