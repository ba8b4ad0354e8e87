"""Each release's Python names and commands are still there, and take what they took."""

from importlib import import_module

import pytest
import typer

from tests.released.commands import command_breaks, describe_commands
from tests.released.data import merged
from tests.released.names import module_breaks
from tests.released.release import for_each
from tests.support import require


@for_each("python")
def test_a_released_module_keeps_its_names_and_their_arguments(release, name, was):
    try:
        module = import_module(name)
    except ModuleNotFoundError as error:
        require(error.name.partition(".")[0] == "v2vd", f"needs {error.name}")
        raise
    assert list(module_breaks(was, module)) == []
    if "." in name:  # as after `import v2vd.core.car`
        parent, _, last = name.rpartition(".")
        assert getattr(import_module(parent), last) is module


@pytest.fixture(scope="module")
def commands():
    return describe_commands(typer.main.get_command(import_module("v2vd.cli").app))


@for_each("commands")
def test_a_released_command_keeps_its_arguments_flags_and_variables(commands, release, name, was):
    whole = merged(release.inherited("commands").get(name, {}), was)
    assert list(command_breaks(whole, commands[name])) == []
