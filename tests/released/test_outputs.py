"""What programs read from v2vd keeps its keys: --json, traces, the sockets and the metrics."""

import os
import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.released.data import shape, shape_breaks
from tests.released.release import RELEASES
from tests.released.rig import side_by_side
from tests.released.uses import OWN_NAMESPACE, USES
from tests.support import require

CASES = {use.__name__: use for uses in USES.values() for use in uses}
NEEDS = dict.fromkeys(("sumo", "streets"), "libsumo") | dict.fromkeys(
    ("daemons", "robots"), "prometheus_client"
)


def can_make_faults():
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    return (
        all(shutil.which(tool, path=path) for tool in ("unshare", "nsenter", "ip", "nft"))
        and not subprocess.run([*OWN_NAMESPACE, "true"], capture_output=True, check=False).returncode
    )


def run(use):
    if use in NEEDS:
        require(find_spec(NEEDS[use]), f"needs {NEEDS[use]}")
    if use == "chaos":
        require(can_make_faults(), "needs user namespaces, ip and nft")
    with tempfile.TemporaryDirectory(prefix="v2vd-") as directory:
        return CASES[use](Path(directory))


@pytest.fixture(scope="module")
def runs(request):
    with side_by_side(request, run) as started:
        yield started


@pytest.mark.xdist_group("released-outputs")
@pytest.mark.parametrize("case", {case: None for release in RELEASES for case in release.recorded("outputs")})
def test_every_key_of_each_release_is_still_given(runs, case):
    samples = runs[case].result()
    breaks = {
        f"{name}, of {release.version}": list(shape_breaks(old, shape(samples[name])))
        for release in RELEASES
        for name, old in release.recorded("outputs").get(case, {}).items()
    }
    assert {name: found for name, found in breaks.items() if found} == {}
