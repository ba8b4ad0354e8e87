"""Jobs on this machine's cores and on a cluster tell of their progress, and end with their caller."""

import time
from contextlib import closing

import pytest

from v2vd.lab.workers import on_cluster, on_cores, report_share


def waiting():
    """Return a job that is half done until a file appears. It is made here so that it is sent as code."""

    def work(path):
        try:
            while not path.exists():
                report_share(0.5)
                time.sleep(0.05)
        finally:
            path.with_suffix(".ended").touch()
        return path.name

    return work


def test_a_job_on_a_core_tells_of_its_share_while_it_runs(tmp_path):
    seen = []

    def progress(shares):
        seen.append(shares[0])
        if shares[0] == 0.5:
            (tmp_path / "go").touch()

    assert list(on_cores(waiting(), [tmp_path / "go"], progress)) == ["go"]
    assert seen[-2:] == [0.5, 1]


@pytest.mark.slow
def test_a_job_on_a_cluster_tells_of_its_share_and_ends_when_its_client_is_interrupted(tmp_path):
    from distributed import LocalCluster

    def progress(shares):
        if shares[0] == 0.5:
            raise KeyboardInterrupt

    with LocalCluster(host="127.0.0.1", n_workers=1, dashboard_address=None) as cluster:
        results = on_cluster(waiting(), [tmp_path / "never"], cluster.scheduler_address, progress)
        with closing(results), pytest.raises(KeyboardInterrupt):
            next(results)
        while not (tmp_path / "never.ended").exists():
            time.sleep(0.05)
