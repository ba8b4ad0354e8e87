"""A network namespace for each car, joined by a bridge in one more.

They have no names. Each lasts only while a process holds it, and that process ends with ours, so that
not even SIGKILL leaves a namespace, a device or a rule.
"""

import json
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from v2vd.errors import UsageError
from v2vd.lab.chaos.host import Host, PrivilegeError, Step, find

INTERFACE = "radio0"
_UP_S = 60


class Namespace(Host):
    def __init__(self, unshare: Sequence[str], in_user_namespace: bool) -> None:
        nsenter, env = find("nsenter"), find("env")
        # cat ends when our end of its input closes, however we end. Its echo says that unshare is done.
        self._holder = subprocess.Popen(
            [*unshare, find("cat")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=True,
        )
        assert self._holder.stdin
        assert self._holder.stdout
        with suppress(BrokenPipeError):  # it has failed already, and says why below
            self._holder.stdin.write(b"\n")
        if (answer := self._holder.stdout.readline()) != b"\n":
            self.close()
            raise OSError(answer.decode(errors="replace").strip())
        self.pid = self._holder.pid
        self.in_user_namespace = in_user_namespace
        user = ("--user", "--preserve-credentials") if in_user_namespace else ()
        # Legacy iptables locks a file in /run, which only the real root may. Ours are separate anyway.
        lock = "XTABLES_LOCKFILE=/proc/self/ns/net"
        super().__init__([env, lock, nsenter, f"--target={self.pid}", "--net", *user, "--"])

    def close(self) -> None:
        with self._holder:
            self._holder.kill()


class Node(NamedTuple):
    host: Namespace
    address: str
    port: str  # its link's other end, on the bridge


def address(index: int) -> str:
    return f"10.27.35.{index + 1}"


def make_namespace(stack: ExitStack, parent: Namespace | None = None) -> Namespace:
    """Make a namespace, inside a user namespace if there is no other way."""
    unshare = [find("unshare"), "--net"]
    try:
        if parent:
            namespace = Namespace([*parent.prefix, *unshare], parent.in_user_namespace)
        else:
            try:
                namespace = Namespace(unshare, False)
            except OSError:
                namespace = Namespace([*unshare, "--user", "--map-root-user"], True)
    except OSError as error:
        raise PrivilegeError(
            f"cannot make a network namespace ({error}); use sudo, allow user namespaces (the sysctls "
            "user.max_user_namespaces, kernel.unprivileged_userns_clone and "
            "kernel.apparmor_restrict_unprivileged_userns), or start the container with --privileged"
        ) from None
    stack.callback(namespace.close)
    return namespace


def _wait_until_up(host: Host) -> None:
    """The kernel brings a link into use up to a second late, and until then loses packets uncounted."""
    deadline_s = time.monotonic() + _UP_S
    while any(
        link["operstate"] != "UP"
        for link in json.loads(host.ask("ip", "-json", "link", "show", "type", "veth"))
    ):
        if time.monotonic() > deadline_s:
            raise UsageError(f"the links between the cars did not come up within {_UP_S} s")
        time.sleep(0.02)


def make_network(stack: ExitStack, cars: int) -> tuple[Namespace, list[Node]]:
    """Return the bridge's namespace and a node for each car. They last until `stack` is closed."""
    hub = make_namespace(stack)
    nodes = [Node(make_namespace(stack, hub), address(n), f"port{n}") for n in range(cars)]
    # With snooping, the bridge would keep a group from a daemon that has only just joined it.
    lines = ["link add air type bridge mcast_snooping 0", "link set air up"]
    for node in nodes:
        lines += [
            f"link add {node.port} type veth peer name {INTERFACE} netns {node.host.pid}",
            f"link set {node.port} master air up",
        ]
    hub.run([Step(("ip", "-batch", "-"), lines)])
    for node in nodes:
        lines = [f"address add {node.address}/24 dev {INTERFACE}", f"link set {INTERFACE} up"]
        node.host.run([Step(("ip", "-batch", "-"), lines)])
    for host in (hub, *(node.host for node in nodes)):
        _wait_until_up(host)
    return hub, nodes
