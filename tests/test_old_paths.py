"""An old import path gives the very same module as the new one, and the project itself never uses one."""

import ast
import importlib
import pickle
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from v2vd.old_paths import MOVED

ROOT = Path(__file__).parents[1]
MAY_USE_THEM = ("v2vd/old_paths.py", "tests/test_old_paths.py", "tests/released/")


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_very_same_module_and_its_children(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__name__ == module.__spec__.name == new
    for child in pkgutil.iter_modules(getattr(module, "__path__", ())):
        assert importlib.import_module(f"{old}.{child.name}") is sys.modules[f"{new}.{child.name}"]
    assert not list(ROOT.glob(old.replace(".", "/") + ".py"))


@pytest.mark.parametrize(
    "code",
    [
        "import v2vd.daemon.gnss.fixes as old",
        "from v2vd.daemon.gnss import fixes as old",
        "import v2vd.daemon.gnss.fixes; old = v2vd.daemon.gnss.fixes",
        "import v2vd.daemon.vehicles.gnss.fixes; old = v2vd.daemon.gnss.fixes",
    ],
)
def test_each_form_of_import_works_in_a_new_process(code):
    code += "; import v2vd.daemon.vehicles.gnss.fixes as new; assert old is new"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_class_that_was_pickled_under_an_old_path_is_found():
    from v2vd.core.site.geometry import Layout

    assert pickle.loads(b"cv2vd.core.geometry\nLayout\n.") is Layout


@pytest.mark.parametrize("name", ["v2vd.core.nothing", "v2vd.daemon.gnss.nothing"])
def test_a_path_that_never_was_is_still_not_found(name):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(name)


def old_paths_in(text, is_python):
    """Dotted names and file names count too, as in a patch's target or a page of the manual."""
    names = {
        found.replace("/", ".")
        for depth in (2, 3)
        for found in re.findall(rf"\bv2vd(?:[./]\w+){{{depth}}}", text)
    }
    for node in ast.walk(ast.parse(text if is_python else "")):
        if isinstance(node, ast.ImportFrom):
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return names & MOVED.keys()


@pytest.mark.parametrize(
    "line", ["from v2vd.core import (car, peers)", "import v2vd.core.peers", "'v2vd/core/peers.py'"]
)
def test_the_search_finds_an_old_path(line):
    assert old_paths_in(line, is_python=True) == {"v2vd.core.peers"}


def test_the_search_finds_an_old_path_of_four_parts():
    assert old_paths_in("from v2vd.lab.sumo.study import FLOOR", is_python=True) == {"v2vd.lab.sumo.study"}


def test_nothing_in_the_project_uses_an_old_path():
    folders = ("v2vd", "tests", "docs", "deploy", ".ci")
    files = [*ROOT.iterdir(), *(path for folder in folders for path in (ROOT / folder).rglob("*"))]
    found = {
        name: old_paths_in(path.read_text(errors="replace"), path.suffix == ".py")
        for path in files
        if path.is_file()
        and path.suffix != ".pyc"
        and not (name := str(path.relative_to(ROOT))).startswith(MAY_USE_THEM)
    }
    assert "v2vd/core/car.py" in found
    assert {name: paths for name, paths in found.items() if paths} == {}
