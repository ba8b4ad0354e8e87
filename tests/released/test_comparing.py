"""The comparisons object to each kind of break, and to no addition."""

from types import ModuleType, SimpleNamespace
from typing import Annotated, Literal

import pytest
import typer

from tests.released.commands import command_breaks, describe_commands
from tests.released.data import added, differences, merged, shape, shape_breaks
from tests.released.names import call_breaks, describe, module_breaks

SOURCE = """
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple
from pydantic import BaseModel

LIMIT = 3
def drive(car, speed=1): ...
class Refused(ValueError): ...
class Side(Enum):
    LEFT = "left"
class Point(NamedTuple):
    x: int
    y: int = 0
@dataclass
class Size:
    long: int
    wide: int
class Table(BaseModel):
    port: int = 1
class Base(ABC):
    wheels = 4
    @abstractmethod
    def step(self, slot): ...
    def close(self): ...
    @classmethod
    def start(cls): ...
    @property
    def speed(self): ...
"""


def breaks_after(before, after):
    assert before in SOURCE
    old, new = ModuleType("example"), ModuleType("example")
    exec(SOURCE, vars(old))
    exec(SOURCE.replace(before, after), vars(new))
    names = ("LIMIT", "drive", "Refused", "Side", "Point", "Size", "Table", "Base")
    return list(module_breaks({name: describe(getattr(old, name)) for name in names}, new))


@pytest.mark.parametrize(
    ("before", "after", "told"),
    [
        ("LIMIT", "MOST", "LIMIT is gone"),
        ("car, speed=1", "car", "drive: speed is no longer argument 2"),
        ("def drive", "async def drive", "drive: must now be awaited"),
        ("(ValueError)", "(Exception)", "Refused: is no longer a ValueError"),
        ('"left"', '"port"', "Side: LEFT is no longer 'left'"),
        ("y: int = 0", "z: int = 0\n    y: int = 0", "Point: y is no longer argument 2"),
        ("wide: int", "wide: int\n    high: int", "Size: needs high"),
        ("port: int = 1", "port: int", "Table: port is no longer optional"),
        ("wheels = 4", "", "Base: wheels is gone"),
        ("step(self, slot)", "step(self, slot, now)", "Base: step: needs now"),
        ("def close", "@abstractmethod\n    def close", "Base: subclasses must now define close"),
        ("@classmethod", "", "Base: start: can no longer be called on the class"),
        ("@property", "", "Base: speed has become a method"),
    ],
)
def test_a_break_in_a_module_is_named(before, after, told):
    assert breaks_after(before, after) == [told]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("LIMIT = 3", "LIMIT = MOST = 4"),
        ("car, speed=1", "car=None, speed=2, lane=0, *, late=False"),
        ('LEFT = "left"', 'LEFT = "left"\n    RIGHT = "right"'),
        ("y: int = 0", "y: int = 0\n    z: int = 0"),
        ("port: int = 1", "host: str = ''\n    port: int = 1"),
        ("@abstractmethod", ""),
        ("@property\n    def speed(self): ...", "def __init__(self): self.speed = 0"),
    ],
)
def test_an_addition_to_a_module_is_no_break(before, after):
    assert breaks_after(before, after) == []


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        ("(a, b)", "(b, a)", True),
        ("(a)", "(renamed)", True),
        ("(a)", "(a, /)", True),
        ("(a, b=0)", "(a, *, b=0)", True),
        ("(*, a=0)", "()", True),
        ("(*words)", "()", True),
        ("(a, /)", "(renamed)", False),
        ("(*, a, b)", "(b, a)", False),
    ],
)
def test_arguments_are_compared_as_a_caller_sees_them(old, new, is_break):
    assert bool(list(call_breaks(old, new))) == is_break


def command_of(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    return describe_commands(typer.main.get_command(app))["v2vd"]


def test_a_command_may_gain_flags_but_not_lose_or_change_them():
    def released(
        port: Annotated[int, typer.Option(envvar="PORT", max=9)] = 1,
        side: Literal["left", "right"] = "left",
        seed: int = 0,
    ): ...

    def wider(
        port: Annotated[int, typer.Option(envvar="PORT")] = 1,
        side: str = "left",
        seed: int = 0,
        laps: int = 1,
    ): ...

    def broken(name: str, port: Annotated[int, typer.Option(max=8)] = 2, side: Literal["left"] = "left"): ...

    assert list(command_breaks(command_of(released), command_of(wider))) == []
    assert list(command_breaks(command_of(released), command_of(broken))) == [
        "--port defaults to 2, not 1",
        "--port no longer reads PORT",
        "--port refuses 9",
        "--side refuses right",
        "--seed is gone",
        "argument 1 is now required",
    ]


STORED = {"trip": 7, "peers": [[2, 5]], "handshake": {"decided": True}}


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"peers": ((2, 5),), "handshake": SimpleNamespace(decided=True, lap=2), "site": "yard"}, []),
        ({"trip": 8}, ["trip is 8, not 7"]),
        ({"peers": [(2, 0)]}, ["peers[0][1] is 0, not 5"]),
        ({"peers": []}, ["peers is [], not [[2, 5]]"]),
        ({"handshake": None}, ["handshake is None, not {'decided': True}"]),
        ({"handshake": SimpleNamespace(settled=True)}, ["handshake.decided is gone"]),
        ({"handshake": {"decided": 1}}, ["handshake.decided is 1, not True"]),
    ],
)
def test_stored_values_may_gain_keys_but_not_lose_or_change_them(changes, told):
    assert list(differences(STORED, STORED | changes)) == told


PRINTED = {"crossed": 2, "reason": None, "heard": [1], "cars": [{"id": 1}]}


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"crossed": 0.5, "reason": "waits", "heard": [], "cars": [{"id": None, "lap": 1}], "new": 1}, []),
        ({"crossed": "2"}, ["crossed is now text, not number"]),
        ({"heard": [{"id": 1}]}, ["heard[] is now object, not number"]),
        ({"cars": [{"car": 1}]}, ["cars[].id is gone"]),
        ({"cars": {"1": {"id": 1}}}, ["cars is now object, not list", "cars[].id is gone"]),
    ],
)
def test_an_output_may_gain_keys_and_change_values_but_not_their_kind(changes, told):
    assert list(shape_breaks(shape([PRINTED]), shape([PRINTED | changes]))) == told


def test_a_recording_keeps_only_what_its_release_added_and_loses_nothing():
    old = {"sim": {"--seed": {"max": 9}, "--out": {}}, "demo": {"--out": {}}}
    new = merged(old, {"sim": {"--seed": {"max": 99}, "--rate": {}}, "map": {}})
    assert added(new, old, depth=2) == {"sim": {"--seed": {"max": 99}, "--rate": {}}, "map": {}}
    assert merged(old, added(new, old, depth=2)) == new
