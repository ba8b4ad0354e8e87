"""Describes Python names, and says what would break a program written against a description.

The same functions describe the release and today's code. Each `*_breaks` function yields one sentence for
each break, and nothing for an addition.
"""

import ast
import dataclasses
import dis
import inspect
import json
from enum import Enum
from importlib import import_module
from inspect import Parameter
from typing import is_typeddict

from pydantic import BaseModel

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def spell(parameters):
    """Write parameters as Python does, with no annotations and with 0 for any default."""
    bare = [Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else 0) for p in parameters]
    return str(inspect.Signature(bare))


def _parse(spelt):
    return list(inspect.signature(eval(f"lambda {spelt[1:-1]}: None")).parameters.values())


def _is_required(parameter):
    return parameter.default is parameter.empty and parameter.kind not in STARRED


def call_breaks(old_spelt, new_spelt):
    old, new = _parse(old_spelt), _parse(new_spelt)
    kinds = {p.kind for p in new}
    places = [p for p in new if p.kind in POSITIONAL]
    names = {p.name: p for p in new if p.kind in NAMED}
    given = set()
    for index, was in enumerate(old):
        if was.kind in STARRED:
            if was.kind not in kinds:
                yield f"no longer takes {was}"
            continue
        if was.kind in POSITIONAL:
            now = places[index] if index < len(places) else None
            if now is None or (was.kind in NAMED and names.get(was.name) is not now):
                yield f"{was.name} is no longer argument {index + 1}"
                continue
        elif (now := names.get(was.name)) is None:
            if Parameter.VAR_KEYWORD not in kinds:
                yield f"no longer takes {was.name}"
            continue
        given.add(now.name)
        if _is_required(now) and not _is_required(was):
            yield f"{was.name} is no longer optional"
    for now in new:
        if _is_required(now) and now.name not in given:
            yield f"needs {now.name}"


def _function(function, skip=0):
    parameters = list(inspect.signature(function).parameters.values())
    skip = skip if parameters and parameters[0].kind in POSITIONAL else 0
    described = {"call": spell(parameters[skip:])}
    return described | {"async": True} if inspect.iscoroutinefunction(function) else described


def _constructor(cls):
    if issubclass(cls, BaseModel):  # its own signature is empty until the model is first used
        return spell(
            Parameter(name, Parameter.KEYWORD_ONLY, default=Parameter.empty if field.is_required() else 0)
            for name, field in cls.model_fields.items()
        )
    if issubclass(cls, Enum) or is_typeddict(cls):
        return None
    try:
        return _function(cls)["call"]
    except ValueError:  # it has a built-in's constructor, as most exceptions do
        return "(*args)"


def _own_classes(cls):
    """The class and its bases, without those of other packages."""
    package = cls.__module__.partition(".")[0]
    return [base for base in cls.__mro__ if base.__module__.partition(".")[0] == package]


def _member(cls, name):
    raw = inspect.getattr_static(cls, name, None)
    if isinstance(raw, classmethod | staticmethod):
        return _function(getattr(cls, name)) | {"on_class": True}
    if inspect.isroutine(raw) and callable(raw):
        return _function(raw, skip=1)
    return {}


def _members(cls):
    names = {name for base in _own_classes(cls) for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(cls, BaseModel):
        names = (names - set(dir(BaseModel))) | set(cls.model_fields)
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    special = {"__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "__contains__"}
    return {name: _member(cls, name) for name in sorted(names) if name[0] != "_" or name in special}


def _assigned(cls):
    """What its methods assign, since a property may become a plain attribute of the instance."""
    functions = [f for base in _own_classes(cls) for f in vars(base).values() if inspect.isfunction(f)]
    return {step.argval for f in functions for step in dis.get_instructions(f) if step.opname == "STORE_ATTR"}


def describe(value):
    if inspect.isclass(value) and value.__module__ != "builtins":
        described = {"class": True, "members": _members(value)}
        if call := _constructor(value):
            described["call"] = call
        if issubclass(value, Enum):
            described["values"] = {name: member.value for name, member in value.__members__.items()}
        if abstract := getattr(value, "__abstractmethods__", None):
            described["abstract"] = sorted(abstract)
        # So that `except` and `isinstance` go on matching, and a named tuple goes on unpacking.
        bases = [*_own_classes(value)[1:], *(b for b in value.__mro__[:-1] if b.__module__ == "builtins")]
        if names := [base.__name__ for base in bases if base.__name__[0] != "_"]:
            described["bases"] = names
        return described
    if inspect.isroutine(value):
        return _function(value)
    return {}


def _callable_breaks(old, new):
    if "call" not in old:
        return
    if "call" not in new:
        yield "can no longer be called"
        return
    yield from call_breaks(old["call"], new["call"])
    if old.get("async") != new.get("async"):
        yield "is no longer awaited" if old.get("async") else "must now be awaited"
    if old.get("on_class") and not new.get("on_class"):
        yield "can no longer be called on the class"


def value_breaks(old, value):
    if not old:  # a constant or an alias, which need only be there
        return
    new = describe(value)
    if old.get("class") and not new.get("class"):
        yield "is no longer a class"
        return
    yield from _callable_breaks(old, new)
    for name, member in old.get("members", {}).items():
        if name in new["members"] or hasattr(value, name):
            now = _member(value, name)
            yield from (f"{name}: {text}" for text in _callable_breaks(member, now))
            if "call" in now and "call" not in member:
                yield f"{name} has become a method"
        elif name not in _assigned(value):
            yield f"{name} is gone"
    for name, was in old.get("values", {}).items():
        if json.dumps(new.get("values", {}).get(name)) != json.dumps(was):
            yield f"{name} is no longer {was!r}"
    for name in sorted({*new.get("abstract", ())} - {*old.get("abstract", ())}):
        yield f"subclasses must now define {name}"
    for name in sorted({*old.get("bases", ())} - {*new.get("bases", ())}):
        yield f"is no longer a {name}"


def module_breaks(old, module):
    for name, described in old.items():
        if hasattr(module, name):
            yield from (f"{name}: {text}" for text in value_breaks(described, getattr(module, name)))
        else:
            yield f"{name} is gone"


def _defined_names(source):
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                names = (part for part in ast.walk(target) if isinstance(part, ast.Name))
                yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def describe_exports(package):
    return {name: describe(getattr(package, name)) for name in package.__all__}


def describe_module(path, name):
    """Describe what a module defines: not what it imports, nor its type variables."""
    values = vars(import_module(name))
    return {
        key: describe(values[key])
        for key in _defined_names(path.read_text(encoding="utf-8"))
        if (key[0] != "_" or key == "__version__") and type(values[key]).__name__ != "TypeVar"
    }


def describe_package(root):
    modules = {}
    for path in sorted(root.rglob("*.py")):
        if path.stem != "__main__":
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
            modules[name] = describe_module(path, name)
    return modules
