"""Runs the system's network tools, here or in a namespace. No shell is involved."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from typing import IO, NamedTuple

from v2vd.errors import UsageError

_PACKAGES = {
    "nft": "nftables",
    "ip": "iproute2",
    "tc": "iproute2",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "env": "coreutils",
    "cat": "coreutils",
}
_SBIN = ("/usr/local/sbin", "/usr/sbin", "/sbin")  # Debian leaves these off an ordinary user's PATH
_ADVICE = {
    "qdisc kind is unknown": "this kernel lacks sch_netem or sch_ingress; install its extra modules",
    "Unknown device type": "this kernel lacks the ifb, veth or bridge module; install its extra modules",
    "Failed to load TC action": "this kernel lacks act_mirred; install its extra modules",
    "TC classifier not found": "this kernel lacks cls_u32; install its extra modules",
}


class MissingToolError(UsageError):
    pass


class PrivilegeError(UsageError):
    pass


def find(tool: str) -> str:
    if path := shutil.which(tool, path=os.pathsep.join([*os.get_exec_path(), *_SBIN])):
        return path
    raise MissingToolError(f"{tool} is not installed; install the package {_PACKAGES.get(tool, 'iptables')}")


class Step(NamedTuple):
    """A command, and the lines that it reads."""

    words: tuple[str, ...]
    lines: Sequence[str] = ()

    def __str__(self) -> str:
        command = shlex.join(self.words)
        return "\n".join([f"{command} <<'EOF'", *self.lines, "EOF"]) if self.lines else command


def _memory_file(lines: Sequence[str] = ()) -> IO[str]:
    file = os.fdopen(os.memfd_create("v2vd"), "w+", encoding="utf-8", errors="replace")
    file.writelines(f"{line}\n" for line in lines)
    file.seek(0)
    return file


class Job:
    """A step under way. It has files in place of pipes, so that neither side ever waits for the other."""

    def __init__(self, prefix: Sequence[str], step: Step) -> None:
        self._tool = step.words[0]
        command = [*prefix, find(self._tool), *step.words[1:]]
        self._output, self._errors = _memory_file(), _memory_file()
        with _memory_file(step.lines) as lines:
            self._process = subprocess.Popen(
                command,
                stdin=lines,
                stdout=self._output,
                stderr=self._errors,
                env=os.environ | {"LC_ALL": "C"},
                start_new_session=True,  # or Ctrl-C could end it halfway through a change
            )

    @property
    def done(self) -> bool:
        return self._process.poll() is not None

    def result(self) -> str:
        """Wait for the tool and return what it printed."""
        with self._output, self._errors:
            try:
                self._process.wait()
            finally:  # also when interrupted: the clean-up must come after this change, not before it
                status = self._process.wait()
            self._output.seek(0)
            self._errors.seek(0)
            if not status:
                return self._output.read()
            errors = self._errors.read()
        if "not permitted" in errors or "Permission denied" in errors:
            raise PrivilegeError(
                f"{self._tool} needs NET_ADMIN; use sudo, or in a container --cap-add NET_ADMIN"
            )
        advice = next((text for sign, text in _ADVICE.items() if sign in errors), None)
        first = errors.strip().partition("\n")[0] or f"it ended with status {status}"
        raise UsageError(advice or f"{self._tool} failed: {first}")

    def abandon(self) -> None:
        with self._output, self._errors:
            self._process.kill()
            self._process.wait()


class Host:
    """A network namespace, which commands enter behind `prefix`. With none it is our own."""

    def __init__(self, prefix: Sequence[str] = ()) -> None:
        self.prefix = prefix

    def start(self, step: Step) -> Job:
        return Job(self.prefix, step)

    def run(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.start(step).result()

    def ask(self, *words: str) -> str:
        return self.start(Step(words)).result()
