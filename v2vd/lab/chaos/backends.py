"""Chooses a back end: one that can make the faults, and that works on this machine."""

from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

from v2vd.errors import UsageError
from v2vd.lab.chaos.host import PrivilegeError
from v2vd.lab.chaos.iptables import Iptables
from v2vd.lab.chaos.netem import Netem
from v2vd.lab.chaos.nft import Nft
from v2vd.lab.chaos.rules import Backend

BACKENDS: tuple[type[Backend], ...] = (Nft, Iptables, Netem)
T = TypeVar("T")


def candidates(name: str | None, kinds: Collection[str]) -> list[type[Backend]]:
    """Return the back ends to try for these kinds of fault. The launcher makes those that none lists."""
    needed = {kind for backend in BACKENDS for kind in backend.kinds if kind in kinds}
    able = [backend for backend in BACKENDS if needed <= set(backend.kinds)]
    if not able:
        makers = {kind: [b.name for b in BACKENDS if kind in b.kinds] for kind in sorted(needed)}
        needs = (f"{kind} needs {' or '.join(n)}" for kind, n in makers.items() if len(n) < len(BACKENDS))
        raise UsageError(f"no one back end makes all of these faults ({'; '.join(needs)}); `v2vd sim` does")
    for backend in BACKENDS:
        if backend.name == name:
            if lacking := sorted(needed - set(backend.kinds)):
                others = " or ".join(f"--backend {other.name}" for other in able)
                raise UsageError(f"{name} cannot make {' or '.join(lacking)}; use {others}")
            return [backend]
    return able


def first_that_works(backends: Sequence[type[Backend]], attempt: Callable[[type[Backend]], T]) -> T:
    """Only trying tells: a tool may be installed on a kernel that lacks its modules."""
    causes = []
    for backend in backends:
        try:
            return attempt(backend)
        except PrivilegeError:
            raise
        except UsageError as error:
            causes.append(f"back end {backend.name}: {error}")
    raise UsageError(". ".join(causes))
