"""Reads the TOML files that users write, and says what is wrong with them."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, BinaryIO, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from v2vd.errors import UsageError

MAX_FILE_BYTES = 1 << 20
_UNDECODED = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# tomllib takes time and memory by the square of a dotted key's length.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
# What a line that is no TOML may have meant. The first that matches is the advice.
_SLIPS = (
    (r"=\s*[-+]?\d+,\d+\s*(?:$|[,}])", "write a decimal point, not a comma"),
    (r"^\s*```", "remove the ``` lines, which are Markdown and not TOML"),
    ("[“”‘’„]", 'write straight quotes ("), not curly ones'),
    (
        r"[^\S \t]|[\u200b\ufeff]",
        "there is an invisible character, such as a no-break space; type a plain space",
    ),
    (r"(?i)=\s*[-+]?(?:nan|inf|infinity)\s*$", "should be a finite number"),
    (r"=\s*(?:True|TRUE|False|FALSE)\s*$", "write true or false, in lower case"),
    (r"=\s*[−–]\d", "write a plain minus sign (-)"),
    (r"=\s*[-+]?(?:\.\d+|\d+\.)\s*$", "write a digit on each side of the decimal point"),
    (r"=\s*[-+]?0\d[\d.]*+\s*$", "leave out the leading zero"),
    (r"=\s*[-+]?\d[\d.]*+\s*(?:[°%]|[A-Za-z/²]+\s*$)", "write the number alone, with no unit"),
    (r"=\s*[-+]?\d{100}", "the number is too large"),
    (r'=\s*"[^"\\]*\\[^"]', "write / in a path, or put text with a backslash in single quotes"),
    (r"=\s*(?!true|false)[A-Za-z][\w.-]*\s*$", "put text in quotes"),
)

Key = tuple[int | str, ...]


class Table(BaseModel):
    """A table in a user's file. Nothing is coerced, and no key is ignored."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class BadKeyError(ValueError):
    """For a check that spans several keys, to name the one at fault."""

    def __init__(self, cause: str, *key: int | str) -> None:
        super().__init__(cause)
        self.key = key


def _for_the_system(name: str) -> str:
    """Under a locale that cannot spell a name, the file is taken to be named in UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode())
    return name


SystemName = Annotated[str, Field(min_length=1), AfterValidator(_for_the_system)]
M = TypeVar("M", bound=BaseModel)


def suggest(word: str, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(word[:100].lower(), choices, n=1, cutoff=0.5)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"


def decode_text(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # A legacy code page does no harm in a comment. In a value it is refused below, not guessed at.
    text = raw.decode(encoding, errors="replace").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _values(value: object, key: Key = ()) -> Iterator[tuple[Key, object]]:
    if isinstance(value, dict | list):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _values(inner, (*key, part))
    else:
        yield key, value


def _syntax_error(path: Path, text: str, error: Exception) -> UsageError:
    lines = text.split("\n")
    cause, _, place = str(error).partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(text.rstrip("\n").split("\n"))
    code = lines[number - 1].partition("#")[0]
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Cannot mutate")):
        cause = "this key or table is given twice"
    else:
        cause = next((advice for slip, advice in _SLIPS if re.search(slip, code)), cause[:100])
    return UsageError(f"{path}: line {number}: {cause[0].lower()}{cause[1:]}")


def read_text(file: BinaryIO, path: Path) -> str:
    raw = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise UsageError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return decode_text(raw)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            text = read_text(file, path)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if deep := _DEEP_KEY.search(text):
        number = text.count("\n", 0, deep.start()) + 1
        raise UsageError(f"{path}: line {number}: nested too deeply")
    try:
        data = tomllib.loads(text)
        values = list(_values(data))
    except ValueError as error:
        raise _syntax_error(path, text, error) from None
    except RecursionError:
        raise UsageError(f"{path}: nested too deeply") from None
    for key, value in values:
        if isinstance(value, int) and value.bit_length() > 64:
            raise UsageError(f"{path}: {spell(key)}: the number is too large")
        if isinstance(value, str) and (_UNDECODED in value or "\0" in value):
            raise UsageError(f"{path}: {spell(key)}: not readable as text; save the file as UTF-8")
    return data


def spell(key: Key) -> str:
    """Write a key as `cars[2].arm`, counting from one."""
    parts = (
        f"[{p + 1}]" if isinstance(p, int) else "." + (p if p.isprintable() else repr(p))[:60] for p in key
    )
    return "".join(parts).lstrip(".")


def _tables(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables(inner)


def keys_of(model: type[BaseModel], table: str) -> set[str]:
    """Return the keys allowed in one of the model's tables."""
    field = model.model_fields.get(table)
    return {key for inner in _tables(field and field.annotation) for key in inner.model_fields}


def _follow(model: type[BaseModel], location: Key) -> tuple[Key, list[str]]:
    """Return the key as the user wrote it, without pydantic's union tags, and the keys allowed beside it."""
    tables, key = [model], []
    for part in location[:-1]:
        if isinstance(part, str) and len(tables) > 1:
            tables = [
                t for t in tables if any(get_args(f.annotation) == (part,) for f in t.model_fields.values())
            ]
            continue
        if isinstance(part, str) and tables:
            tables = list(_tables(tables[0].model_fields[part].annotation))
        key.append(part)
    if len(tables) <= 1 or not location or isinstance(location[-1], int):
        key += location[-1:]
    return tuple(key), [field.alias or name for table in tables for name, field in table.model_fields.items()]


def _explain(model: type[BaseModel], error: ErrorDetails) -> tuple[Key, str]:
    key, allowed = _follow(model, error["loc"])
    context = error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            if len(key) > 1 and key[-1] in model.model_fields:
                return key, "unknown key here; it belongs at the top of the file, above the first table"
            if len(key) == 2 and key[1] in keys_of(model, str(key[0])):
                return key, f"unknown key here; it goes with another {key[0]}.source"
            for table in model.model_fields:
                if key[-1] in keys_of(model, table) and table != key[0]:
                    return key, f"unknown key here; it belongs in the table {table}"
            return key, f"unknown key; {suggest(str(key[-1]), allowed)}"
        case "missing":
            return key, "this key is required"
        case "union_tag_not_found":
            return (*key, context["discriminator"].strip("'")), "this key is required"
        case "union_tag_invalid":
            advice = suggest(context["tag"], re.findall(r"\w+", context["expected_tags"]))
            return (*key, context["discriminator"].strip("'")), f"{context['tag']!r:.60} is unknown; {advice}"
        case "value_error":
            return (*key, *getattr(context["error"], "key", ())), str(context["error"])
        case "too_long":
            return key, f"at most {context['max_length']} are allowed, not {context['actual_length']}"
        case "too_short" if context["min_length"] > 1:
            return key, f"needs {context['min_length']} entries, not {context['actual_length']}"
        case "bool_type":
            return key, f"write true or false, with no quotes, not {error['input']!r:.60}"
        case "too_short" | "string_too_short":
            return key, "must not be empty"
        case "int_type" | "float_type" if re.fullmatch(r"'[-+]?[\d.]+'", repr(error["input"])):
            return key, f"should be a number, with no quotes, not {error['input']!r:.60}"
        case "model_type" | "model_attributes_type":
            return key, "should be a table"
        case "list_type" if isinstance(error["input"], dict):
            return key, f"should be a list of tables; write [[{key[-1]}]]"
        case "list_type":
            return key, "should be a list, in [ ]"
    return key, f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.60}"


def validate(model: type[M], data: object, source: object, origins: Mapping[Key, str] | None = None) -> M:
    """Check `data`, which came from `source` except for the keys that `origins` places elsewhere."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key is usually also the reason why a required one is missing.
        errors = sorted(failure.errors(include_url=False), key=lambda e: e["type"] != "extra_forbidden")
        key, cause = _explain(model, errors[0])
        origin = next((name for part, name in (origins or {}).items() if key[: len(part)] == part), None)
        where = f"{source}: {spell(key)}" + (f" (set by {origin})" if origin else "")
        raise UsageError(f"{where}: {cause}") from None
