"""Download the wheels that v2vd needs, to build its image or install it where there is no network."""

import argparse
import platform
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
GLIBC_MINOR = 36  # of Debian 12, the oldest system that is supported


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", nargs="?", type=Path, default=ROOT / "wheelhouse")
    parser.add_argument("--machine", default=platform.machine(), help="of the target, such as aarch64")
    parser.add_argument("--python-version", required=True, help="of the target, such as 3.11")
    parser.add_argument("--also", nargs="*", default=[], metavar="PACKAGE", help="further packages")
    options = parser.parse_args()

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    needed = [*project["build-system"]["requires"], *project["project"]["dependencies"]]
    needed += [*project["project"]["optional-dependencies"]["metrics"], *options.also]
    machine = "aarch64" if options.machine == "arm64" else options.machine  # as macOS calls it
    # pip does not take one manylinux tag to imply the older ones.
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR + 1))]
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"]
    command += ["--only-binary=:all:", f"--python-version={options.python_version}"]
    command += [f"--dest={options.directory}", *(f"--platform={tag}_{machine}" for tag in tags)]
    return subprocess.run([*command, *needed], check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
