"""A long run is read one trace at a time, and its replay keeps detail only where it matters."""

import base64
import gzip
import json
import re
from itertools import accumulate

import pytest

from tests.lab.report.runs import queued
from v2vd.errors import UsageError
from v2vd.lab.check.reading import Traces
from v2vd.lab.report import thinning
from v2vd.lab.report.page import write_report


@pytest.fixture(scope="module")
def queue(tmp_path_factory):
    return queued(tmp_path_factory.mktemp("queue"))


@pytest.fixture
def is_long(monkeypatch):
    monkeypatch.setattr(thinning, "MOST_DETAILED", 300)
    monkeypatch.setattr(thinning, "AROUND_TICKS", 20)


def data_of(report):
    (packed,) = re.findall(r'octet-stream">([^<]*)', report.path.read_text())
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def test_thinning_changes_no_figure_and_keeps_the_worst_wait_in_full(queue, request):
    whole = write_report(queue)
    all_kept = data_of(whole)
    assert "thinned out" not in whole.path.read_text()
    request.getfixturevalue("is_long")
    report = write_report(queue)
    kept, worst = data_of(report), report.account.tally.worst.tick
    assert report.account._replace(thinning=None) == whole.account
    assert "its replay is thinned out" in report.path.read_text()
    ((start, end, _),) = kept["detail"]
    assert start <= worst - 20 < worst + 20 <= end < start + 60
    for thin, full in zip(kept["cars"], all_kept["cars"], strict=True):
        few, every = (
            dict(zip(accumulate(n["ticks"]), accumulate(n["x"]), strict=True)) for n in (thin, full)
        )
        assert few.items() < every.items()
        assert {tick for tick in every if start <= tick < end} | {min(every), max(every)} <= few.keys()
        assert all(start <= first < last <= end for first, last, _ in thin["hearing"])
        long = [[spell[:2] for spell in n["reason"] if spell[1] - spell[0] > 3] for n in (thin, full)]
        assert long[0] == long[1]
    assert any(car["hearing"] for car in kept["cars"])


@pytest.mark.usefixtures("is_long")
def test_the_user_can_ask_for_another_part_in_full(queue):
    assert [start for start, _, _ in data_of(write_report(queue, from_s=25))["detail"]][-1:] == [250]
    with pytest.raises(UsageError, match="--from-s: the traces end at"):
        write_report(queue, from_s=1000)


def test_each_trace_is_read_once_and_let_go_before_the_next_car(queue, monkeypatch):
    held, most, read, original = set(), [], [], Traces.__getitem__

    class Lines(list):
        def __del__(self):
            held.discard(id(self))

    def counted(traces, car):
        lines = Lines(original(traces, car))
        held.add(id(lines))
        most.append(len(held))
        read.append(traces.files[car][0].name)
        return lines

    monkeypatch.setattr(Traces, "__getitem__", counted)
    write_report(queue)
    assert (sorted(read), max(most)) == (sorted(path.name for path in queue.glob("*.jsonl")), 1)
