"""Faults made by netem.

netem acts only on the way out, and on all of a device's traffic. So filters on the receiver's way in turn
v2vd's packets aside to ifb devices, which hand back what survives. Each ifb has one netem, for one mix of
faults, because the kernel does not let a netem that duplicates share a device with another.
"""

import ipaddress
import json
import re
from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from math import prod
from typing import NamedTuple

from v2vd.errors import UsageError
from v2vd.lab.chaos.host import Host, Step
from v2vd.lab.chaos.rules import NAME_PATTERN, SLOT_IN_UDP, Backend, Effect, Rule, Target

_BUCKETS = 16  # a netem remembers one last loss, so unknown senders are told apart by their address's end
_MAX_JITTER_MS = 2147  # the kernel would cut it to 2³¹ ns without a word
_QUEUE = 100_000  # packets; a full queue would add losses of its own
_IP, _TC = ("ip", "-batch", "-"), ("tc", "-batch", "-")


class _Ifb(NamedTuple):
    """One of our devices. Its alias holds what a later `clear` cannot find out otherwise."""

    name: str
    interface: str
    made_hook: bool
    token: str


def _ifbs(host: Host) -> list[_Ifb]:
    found = []
    for link in json.loads(host.ask("ip", "-json", "link", "show")):
        if re.fullmatch(NAME_PATTERN + "[0-9a-f]{3}", link["ifname"]):
            interface, hook, token = f"{link.get('ifalias', '')},,".split(",")[:3]
            found.append(_Ifb(link["ifname"], interface, hook == "made", token))
    return found


def _has_hook(host: Host, interface: str) -> bool:
    qdiscs = host.ask("tc", "qdisc", "show", "dev", interface)
    return bool(re.search("^qdisc (ingress|clsact) ", qdiscs, re.MULTILINE))


def _filters(host: Host, interface: str, way: str) -> dict[int, str]:
    """Return the description of the filters at each priority."""
    found: dict[int, str] = {}
    for text in re.split("^filter ", host.ask("tc", "filter", "show", "dev", interface, way), flags=re.M):
        if priority := re.search(r"\bpref (\d+)", text):
            found[int(priority[1])] = found.get(int(priority[1]), "") + text
    return found


def _percent(chance: float) -> str:
    return f"{100 * chance:.5f}%"


def _options(effects: Sequence[Effect]) -> str:
    """Return the one netem that does what these effects do together, or refuse if there is none."""
    loss = 1 - prod(1 - effect.loss for effect in effects if not effect.correlated)
    if loss == 1:
        return "loss 100%"
    chains = [(effect.loss, effect.xi or 0.0) for effect in effects if effect.correlated]
    jitters = [effect.jitter_ms for effect in effects if effect.jitter_ms]
    duplicates = [effect.duplicate for effect in effects if effect.duplicate]
    if len(chains) > 1:
        raise UsageError("it cannot overlap two losses that have xi; nft and iptables can")
    if len(jitters) > 1 or len(duplicates) > 1:
        raise UsageError("it cannot overlap two jitters or two duplicates; `v2vd sim` can")
    if sum(jitters) > _MAX_JITTER_MS:
        raise UsageError(f"it cannot make more than {_MAX_JITTER_MS} ms of jitter; `v2vd sim` can")
    if duplicates and (loss or chains):  # one netem lets a duplicate cancel a loss
        raise UsageError("it cannot both lose and duplicate on a live interface; `v2vd chaos run` can")
    words = [f"duplicate {_percent(chance)}" for chance in duplicates]
    if (delay_ms := sum(effect.delay_ms for effect in effects)) or jitters:
        words.append(f"delay {delay_ms:.3f}ms {sum(jitters):.3f}ms")
    # netem's own "correlation" changes the rate. This is the Gilbert model: the chances of going to the
    # bad state and of leaving it, and of a loss in the bad state and in the good one.
    words += ["loss gemodel " + " ".join(map(_percent, (rate, 1 - xi, 1, loss))) for rate, xi in chains]
    if loss and not chains:
        words.append(f"loss {_percent(loss)}")
    return " ".join(words)


def _blocks(slots: range) -> Iterator[tuple[int, int]]:
    """Cover a range with values and masks, which are all that u32 can compare."""
    first = slots.start
    while first < slots.stop:
        size = min(first & -first or 1 << 64, 1 << (slots.stop - first).bit_length() - 1)
        yield first, (1 << 64) - size
        first += size


class Netem(Backend):
    name, tool = "netem", "tc"
    kinds = ("loss", "blackout", "range", "delay", "duplicate")

    def __init__(self, host: Host, target: Target, way: str = "ingress") -> None:
        super().__init__(host, target)
        self._way = way
        self._udp_at = 40 if target.ipv6 else 20
        self._devices: dict[tuple[str, str], str] = {}  # by options, and by sender where it has a memory
        self._alias = ""
        self._priority = self._spare = 0

    def install(self, rules: Sequence[Rule]) -> list[Step]:
        host, interface = self.host, self.target.network.interface
        hooked = _has_hook(host, interface)
        made = not hooked or any(ifb.made_hook for ifb in _ifbs(host) if ifb.interface == interface)
        self._alias = f"{interface},{'made' if made else 'found'},{self.target.token}"
        taken = _filters(host, interface, self._way)
        free = (priority for priority in count(1) if priority not in taken)
        self._priority, self._spare = next(free), next(free)
        return self._change(rules, before=[f"qdisc replace dev {interface} clsact"] if made else [])

    def update(self, rules: Sequence[Rule]) -> list[Step]:
        self._priority, self._spare = self._spare, self._priority
        return self._change(rules, after=[f"filter del {self._place(self._spare)}"])

    def _place(self, priority: int) -> str:
        return f"dev {self.target.network.interface} {self._way} pref {priority}"

    def _change(
        self, rules: Sequence[Rule], before: Sequence[str] = (), after: Sequence[str] = ()
    ) -> list[Step]:
        known = len(self._devices)
        filters = list(self._filter_lines(rules))
        links, qdiscs = [], []
        for (options, _), device in list(self._devices.items())[known:]:
            links += [
                f"link add {device} type ifb",
                # With an IPv6 address, it would send packets of its own through netem, to be counted.
                f"link set {device} alias {self._alias} addrgenmode none",
                f"link set {device} up",
            ]
            qdiscs.append(f"qdisc add dev {device} root netem limit {_QUEUE} {options}".strip())
        return [*([Step(_IP, links)] if links else []), Step(_TC, [*qdiscs, *before, *filters, *after])]

    def _from(self, address: str) -> str:
        return f" match {'ip6' if self.target.ipv6 else 'ip'} src {address}"

    def _senders(self, rules: Sequence[Rule]) -> list[tuple[str | None, str]]:
        """Return the senders to tell apart, each with its match."""
        if not any(rule.sender or rule.effect.correlated for rule in rules):
            return [(None, "")]
        if self.target.senders is not None:
            return [(sender, self._from(sender)) for sender in self.target.senders]
        at = 23 if self.target.ipv6 else 15
        return [(None, f" match u8 {end:#x} {_BUCKETS - 1:#x} at {at}") for end in range(_BUCKETS)]

    def _filter_lines(self, rules: Sequence[Rule]) -> Iterator[str]:
        network = self.target.network
        group = ipaddress.ip_address(network.group)
        if self.target.ipv6:
            ours = f"protocol ipv6 u32 match ip6 protocol 17 0xff match ip6 dst {group}"
        else:  # the port is where we look for it only with no IP options, and in a first fragment
            ours = f"protocol ip u32 match ip protocol 17 0xff match ip dst {group}"
            ours += " match u8 5 0xf at 0 match u16 0 0x1fff at 6"
        ours = f"filter add {self._place(self._priority)} {ours}"
        ours += f" match u16 {network.port} 0xffff at {self._udp_at + 2}"
        for address in self.target.own:
            yield f"{ours}{self._from(address)} classid 1:1"  # a match with no action lets it pass
        for sender, match in self._senders(rules):
            mine = [rule for rule in rules if rule.sender in (None, sender)]
            edges = {edge for rule in mine if rule.slots for edge in (rule.slots.start, rule.slots.stop)}
            for first, end in pairwise(sorted(edges)):
                if any(rule.slots and first in rule.slots for rule in mine):
                    action = self._action([r for r in mine if r.slots is None or first in r.slots], match)
                    for value, mask in _blocks(range(first, end)):
                        yield f"{ours}{match}{self._slot_match(value, mask)} {action}"
            yield f"{ours}{match} {self._action([rule for rule in mine if rule.slots is None], match)}"

    def _slot_match(self, value: int, mask: int) -> str:
        at = self._udp_at + SLOT_IN_UDP  # not a multiple of four, hence 16 bits at a time
        parts = ((value >> 48 - 16 * n & 0xFFFF, mask >> 48 - 16 * n & 0xFFFF, at + 2 * n) for n in range(4))
        return "".join(f" match u16 {bits:#x} {care:#x} at {place}" for bits, care, place in parts if care)

    def _action(self, rules: Sequence[Rule], sender: str) -> str:
        options = _options([rule.effect for rule in rules])
        key = options, sender if "gemodel" in options else ""
        device = self._devices.setdefault(key, f"{self.target.name}{len(self._devices):03x}")
        return f"action mirred egress redirect dev {device}"

    def drops(self) -> int | None:
        target = self.target
        ours = {
            i.name for i in _ifbs(self.host) if i.name.startswith(target.name) and i.token == target.token
        }
        listing = self.host.ask("tc", "-stats", "qdisc", "show")
        counts = re.findall(r"^qdisc netem \S+ dev (\S+) .*\n.*\(dropped (\d+)", listing, re.MULTILINE)
        return sum(int(dropped) for device, dropped in counts if device in ours) if ours else None

    @classmethod
    def removal(cls, host: Host, prefix: str) -> list[Step]:
        ifbs = [ifb for ifb in _ifbs(host) if ifb.name.startswith(prefix)]
        if not ifbs:
            return []
        present = {link["ifname"] for link in json.loads(host.ask("ip", "-json", "link", "show"))}
        lines = []
        for interface in sorted({ifb.interface for ifb in ifbs} & present):
            filters = _filters(host, interface, "ingress")
            ours = [n for n, text in filters.items() if any(f"device {ifb.name})" in text for ifb in ifbs)]
            lines += [f"filter del dev {interface} ingress pref {priority}" for priority in ours]
            made = any(ifb.made_hook for ifb in ifbs if ifb.interface == interface)
            unused = len(ours) == len(filters) and not _filters(host, interface, "egress")
            if made and unused and "qdisc clsact " in host.ask("tc", "qdisc", "show", "dev", interface):
                lines.append(f"qdisc del dev {interface} clsact")
        # Filters go first: one that points to a device that is gone drops everything.
        return [*([Step(_TC, lines)] if lines else []), Step(_IP, [f"link del {ifb.name}" for ifb in ifbs])]
