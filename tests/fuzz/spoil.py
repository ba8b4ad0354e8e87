"""Ways to spoil good input. Random bytes alone seldom get past a parser's first check."""

import copy
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

EDGES = [0, 1, -1, 255, 2**31, 2**32 - 1, 2**32, 2**63, 2**64 - 1, 2**64, 1e-320, 1e-9, 0.01, 0.5, 1e308]
WORDS = ["", " ", "é", "\x1b[2J", "[::1]:1", "fe80::1%lo", "left", "paper", "gpsd", "skew", "x" * 300]
values = st.recursive(
    st.sampled_from([*EDGES, *WORDS, True, None]) | st.integers(-5, 300) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=2,
)
_PIECES = st.binary(max_size=4) | st.sampled_from(
    [
        b"\0",
        b"\xff\xfe",
        b"\xef\xbb\xbf",
        b"\r",
        b"\n",
        b'"',
        b"e999",
        b"9" * 5000,
        b"[" * 2000,
        b"\x91" * 1100,
    ]
)


def fuzz(*strategies):
    """Like `given`, with half as many examples, since these tests do more with each."""
    return lambda test: settings(max_examples=settings().max_examples // 2)(given(*strategies)(test))


@st.composite
def spoilt(draw, *samples):
    """One of the samples, with bytes flipped, cut, added or copied from elsewhere in it."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        at, other = (draw(st.integers(0, len(data))) for _ in range(2))
        flipped = bytes(byte ^ 1 << other % 8 for byte in data[at : at + 1])
        added = draw(st.sampled_from([flipped, data[other : other + 40]]) | _PIECES)
        data = data[:at] + added + data[at + draw(st.sampled_from([1, 0, 4, len(data)])) :]
    return data


def _places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])


@st.composite
def altered(draw, *samples):
    """One of the samples, which are nested dicts and lists, with values replaced or taken out."""
    data = copy.deepcopy(draw(st.sampled_from(samples)))
    for _ in range(draw(st.integers(1, 2))):
        places = list(_places(data))
        parent, key = places[draw(st.integers(0, len(places) - 1))]
        if draw(st.integers(0, 9)) == 9:
            del parent[key]
        else:
            parent[key] = draw(st.sampled_from(EDGES) | values)
    return data


def written(directory: Path, name, content):
    (directory / name).touch(0o600)
    (directory / name).write_bytes(content)
    return directory / name
