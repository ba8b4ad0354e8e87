from contextlib import closing

import pytest
import structlog

from tests.support import read_lines
from v2vd.core.car import Car
from v2vd.core.protocol import Stored
from v2vd.core.settings import Body, Rules
from v2vd.daemon.station import Station
from v2vd.daemon.traces import RadioTrace
from v2vd.errors import UsageError


def write_slot(directory, append, live):
    station = Station(Car.start(1, Body(), Rules(), Stored(), 1, 1))
    station.step(6, None)
    with closing(RadioTrace(directory, 1, append, live)) as trace:
        trace.write(station, None)


def test_a_restarted_daemon_drops_the_half_line_that_it_finds(tmp_path):
    (tmp_path / "radio-1.jsonl").write_text('{"slot": 4}\n{"slot": 5, "se')
    write_slot(tmp_path, append=True, live=True)
    assert [line["slot"] for line in read_lines(tmp_path / "radio-1.jsonl")] == [4, 6]


def test_a_full_disk_ends_a_simulation_but_only_the_trace_of_a_live_car(tmp_path, capfd):
    structlog.reset_defaults()
    (tmp_path / "radio-1.jsonl").symlink_to("/dev/full")
    with pytest.raises(UsageError, match=r"radio-1\.jsonl: No space left on device"):
        write_slot(tmp_path, append=False, live=False)
    write_slot(tmp_path, append=False, live=True)
    out, err = capfd.readouterr()
    assert (out, err.count("the trace ends here")) == ("", 1)
