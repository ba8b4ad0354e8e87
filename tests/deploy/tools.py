"""What the tests of the deployment share."""

import os
import shutil
import subprocess
import time
from pathlib import Path

from tests.support import require

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def run(*words, status=0, **options):
    """Return all that a command prints. It must end with `status`, unless that is None."""
    result = subprocess.run(
        list(map(str, words)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
        **options,
    )
    assert status in (None, result.returncode), f"{words} ended with {result.returncode}:\n{result.stdout}"
    return result.stdout


def wait_for(text, read):
    """Return what `read` gives once it holds `text`. The limit only ends a test that hangs."""
    limit_s = time.monotonic() + 300
    while text not in (seen := read()):
        assert time.monotonic() < limit_s, f"never saw {text!r} in:\n{seen}"
        time.sleep(1)
    return seen


def need(tool):
    path = shutil.which(tool, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    require(path, f"needs {tool}")
    return path


def compose_command():
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    require(shutil.which("docker") and "Compose" in run("docker", "compose", status=None), "needs Compose")
    return ["docker", "compose"]


def copy_checkout(copy):
    """Copy the files that git would keep, as a clean clone has them."""
    require(shutil.which("git") and (ROOT / ".git").exists(), "needs git and a checkout")
    for name in run("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy
