import pytest

from tests.wire.frames import SAMPLE, SPAT
from v2vd.errors import UsageError
from v2vd.lab.capture.reading import Problem, read_capture
from v2vd.wire.j2735 import encode

FRAME = encode(SAMPLE)
HEX = FRAME.hex()
RECORD = SAMPLE._asdict() | {"id": "0A0B0C0D"}


@pytest.fixture
def read(tmp_path):
    def read(raw, format_name=None):
        (tmp_path / "capture").write_bytes(raw)
        return list(read_capture(tmp_path / "capture", format_name))

    return read


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((mark, name) for mark in ("", "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be")),
        ("\ufeff", "utf-32-le"),
        ("", "cp1252"),
    ],
)
def test_hex_is_read_however_it_was_saved(read, mark, encoding, ending):
    text = mark + ending.join([HEX, "", " \t", "# Göteborg", HEX])
    assert read(text.encode(encoding)) == [RECORD, RECORD]


@pytest.mark.parametrize(
    "line",
    [
        HEX.upper(),
        f"  0x{HEX}\t",
        f'"{HEX}",',
        f"{HEX}  # the second car",
        f"\ufeff{HEX}\x1a",
        *(FRAME.hex(between) for between in " :-"),
        FRAME.hex(" ", 2).replace(" ", "\xa0"),
        "{" + ", ".join(f"0X{byte:02X}" for byte in FRAME) + "};",
        " ".join(map(hex, FRAME)),
        "".join(f"\\x{byte:02x}" for byte in FRAME),
    ],
)
def test_hex_is_read_however_it_was_typed(read, line):
    assert read(f"{HEX}\n{line}\n".encode()) == [RECORD, RECORD]


def test_a_bad_line_is_named_and_costs_no_other(read):
    assert read(f"payload\n{HEX[:-1]}\n\n{HEX}ffff\n{HEX}".encode()) == [
        Problem("line 1", "'p' is no hex digit"),
        Problem("line 2", "cut short or mistyped: an odd number of hex digits, 79"),
        RECORD,
        Problem("line 4, at byte 40", "2 byte(s) that are no J2735 frame, from ff ff"),
        RECORD,
    ]


@pytest.mark.parametrize("first", [SPAT, b"\x00\x20\x02\x00\x30", b"\xff\xfe", b"\n", FRAME[7:]])
def test_binary_is_recognised_whatever_it_starts_with(read, first):
    problem, *rest = read(first + FRAME * 2)
    assert (problem.where, rest) == ("frame 1, at byte 0", [RECORD, RECORD])


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "holds no messages"),
        ("\r\n# none\r\n".encode("utf-16"), "holds no messages"),
        (b"id,speed\n1,2\n", "no known format"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no known format"),
    ],
)
def test_a_file_of_something_else_is_refused_in_one_line(read, raw, cause):
    with pytest.raises(UsageError, match=cause):
        read(raw)


def test_a_given_format_is_not_second_guessed(read):
    assert read(FRAME, "V2VD") == [
        Problem("frame 1, at byte 0", "40 byte(s) that are no v2vd message, from 00 14 25 01")
    ]
