import gzip
import threading

import pytest

from tests.lab.check.recorded import recording
from tests.lab.check.sites import EIGHT
from v2vd.daemon.records.parts import Parts
from v2vd.errors import UsageError
from v2vd.lab.check.reading import RadioLine, read_all
from v2vd.lab.check.summary import check
from v2vd.lab.report.page import write_report
from v2vd.lab.results import run_directory


@pytest.fixture
def at_once(monkeypatch):
    """Virtual time would outrun the thread that packs."""
    monkeypatch.setattr(Parts, "_start_packing", Parts._tidy)


def lapped(directory, room_bytes):
    directory.mkdir(exist_ok=True)
    with recording(EIGHT, directory, roster=[1], room_bytes=room_bytes) as yard:
        robot = yard.add(1, "c", "d").go("cfc", 3)
        yard.run(20)
        robot.kill()
        robot.start()
        assert yard.finish()
        yard.run(1)
    return yard.out


def test_a_trace_in_parts_is_judged_as_a_whole_one_is(tmp_path, at_once):
    whole, parted = lapped(tmp_path / "whole", 0), lapped(tmp_path / "parted", 150_000)
    assert len([*parted.glob("car-1.jsonl.*.gz")]) > 5
    assert check(parted) == check(whole)
    assert check(parted).own_positions.robots[0].laps == 3
    assert sum(line.is_a_start for line in read_all(parted, "radio", RadioLine)[1]) == 2
    packed = parted / "car-1.jsonl.2.gz"
    packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))  # as while it is packed
    assert check(parted) == check(whole)
    packed.write_bytes(packed.read_bytes()[:-20])
    with pytest.raises(UsageError, match=r"car-1\.jsonl\.2\.gz: damaged"):
        check(parted)
    with run_directory(parted):
        assert not [*parted.iterdir()]


def test_the_oldest_parts_go_and_the_verdict_says_so(tmp_path, at_once):
    out = lapped(tmp_path, 20_000)
    for name in ("car", "radio"):
        assert 10_000 < sum(path.stat().st_size for path in out.glob(f"{name}-1.*")) <= 20_000
    summary = check(out)
    own = summary.own_positions
    assert (summary.passed, own.robots[0].trips) == (True, 0)
    assert own.robots[0].dropped_s == pytest.approx((own.first_slot - 10_002) / 10)
    assert own.robots[0].dropped_s > 20  # which was before the restart
    assert "oldest traces were dropped" in write_report(out).path.read_text()
    for path in out.glob("car-*"):
        path.unlink()
    assert "of the traces were dropped" in write_report(out).path.read_text()


def test_a_slot_never_waits_for_packing(tmp_path, monkeypatch):
    may_pack, pack = threading.Event(), Parts._pack
    monkeypatch.setattr(Parts, "_pack", lambda parts: may_pack.wait() and pack(parts))
    with recording(EIGHT, tmp_path, roster=[1], room_bytes=40_000) as yard:
        try:
            yard.add(1, "c", "d").go("cf")
            assert yard.finish()
            yard.run(1)
            assert not [*yard.out.glob("*.gz")]
        finally:
            may_pack.set()
    assert (yard.out / "car-1.jsonl.1.gz").exists()
    assert check(yard.out).passed


def test_a_part_that_a_killed_daemon_left_unpacked_is_packed_by_the_next(tmp_path):
    (tmp_path / "radio-1.jsonl.7").write_text("kept\n")
    (tmp_path / ".radio-1.jsonl.gz").write_text("half")
    Parts(tmp_path / "radio-1.jsonl", 10**6, pytest.fail).finish()
    (part,) = tmp_path.iterdir()
    assert (part.name, gzip.decompress(part.read_bytes())) == ("radio-1.jsonl.7.gz", b"kept\n")
