"""Keeps a back end's rules up to date, without ever making the vehicles' loop wait."""

from collections import deque
from collections.abc import Callable, Sequence

from v2vd.lab.chaos.host import Job, Step
from v2vd.lab.chaos.rules import Backend, Rule


class Updater:
    """One change is under way at a time. Rules that are out of date before their turn are passed over."""

    def __init__(self, backend: Backend, rules: Sequence[Rule], takes: Callable[[Rule], bool]) -> None:
        self.backend = backend
        self._takes = takes
        self._wanted = self._sent = self._in_force = [rule for rule in rules if takes(rule)]
        self._steps: deque[Step] = deque()
        self._job: Job | None = None
        backend.host.run(backend.install(self._wanted))

    @property
    def pending(self) -> set[Rule]:
        """The rules that are wanted, but not yet known to be in force."""
        return set(self._wanted) - set(self._in_force)

    def want(self, rules: Sequence[Rule]) -> None:
        self._wanted = [rule for rule in rules if self._takes(rule)]
        self.advance()

    def advance(self) -> bool:
        """Start the next step if the last is done, and return whether one is under way."""
        while self._job is None or self._job.done:
            if job := self._job:
                self._job = None
                job.result()
            if not self._steps:
                self._in_force = self._sent
                if self._wanted == self._sent:
                    return False
                self._sent = self._wanted
                self._steps.extend(self.backend.update(self._sent))
            self._job = self.backend.host.start(self._steps.popleft())
        return True

    def close(self) -> None:
        if self._job:
            self._job.abandon()
            self._job = None
