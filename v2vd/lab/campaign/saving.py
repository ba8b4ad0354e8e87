"""The files in which a campaign leaves its failures, each a scenario that says how to replay it."""

import shlex
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from v2vd.core.planning.scheduler import Scheduler
from v2vd.errors import UsageError
from v2vd.lab.campaign.faults import Data
from v2vd.lab.plugin.loading import spec_of
from v2vd.lab.results import begins_with
from v2vd.lab.toml_text import to_toml
from v2vd.text import printable

Flaw = Literal["collision", "stuck", "lapse"]


def _replay(path: Path, scheduler: type[Scheduler] | None) -> str:
    file = f"./{path}" if str(path).startswith("-") else str(path)
    if scheduler is None:
        return printable(shlex.join(["v2vd", "sim", file]))
    if spec := spec_of(scheduler):
        return printable(shlex.join(["v2vd", "sim", file, "--scheduler", spec]))
    return printable(f"v2vd.simulate({file!r}, scheduler={scheduler.__name__})")


class FailureFiles(NamedTuple):
    """Those of one campaign. Campaigns of another seed or kind can share the directory."""

    out: Path
    seed: int
    sites: bool
    voters: bool

    def _stem(self, flaw: Flaw) -> str:
        return f"{'site-' * self.sites}{'voters-' * self.voters}{flaw}-{self.seed}"

    def _heading(self, run: object) -> str:
        kind = f"{' on sites' * self.sites} with {'voters and ' * self.voters}seed {self.seed}"
        return f"# Run {run} of the campaign{kind}, shrunk: "

    def clear(self) -> None:
        """Remove what an earlier campaign with this seed saved, which would be taken for this one's."""
        for flaw in get_args(Flaw):
            for path in self.out.glob(f"{self._stem(flaw)}-*.toml"):
                if begins_with(path, self._heading(path.stem.rpartition("-")[2])):
                    try:
                        path.unlink()
                    except OSError as error:
                        raise UsageError(f"--out: {path}: {error.strerror}") from None

    def write(self, run: int, flaw: Flaw, data: Data, scheduler: type[Scheduler] | None) -> tuple[str, str]:
        """Return the file's path, and what replays it."""
        path = self.out / f"{self._stem(flaw)}-{run}.toml"
        replay = _replay(path, scheduler)
        text = f"{self._heading(run)}{flaw}.\n# To replay it: {replay}\n{to_toml(data)}"
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise UsageError(f"--out: {path}: {error.strerror}") from None
        return str(path), replay
