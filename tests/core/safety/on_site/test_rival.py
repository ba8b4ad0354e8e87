"""What a rival remembers from earlier slots saves work, and hardly changes an authority."""

from math import inf
from random import Random

import pytest

from tests.sites import EIGHT, on, robot
from tests.support import fault
from v2vd.core.safety.on_site.rival import _SLIP_M, Rival
from v2vd.lab.virtual.simulator import simulate


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_is_the_same_as_if_it_were_worked_out_afresh(monkeypatch, seed):
    limit, pairs, saved = Rival.limit, [], []

    def both(rival, passages, own, own_id, below_m=inf):
        saved.append(rival.free_m > below_m)
        kept = limit(rival, passages, own, own_id, below_m)
        fresh = limit(Rival(rival.message, rival.meeting), passages, own, own_id)
        pairs.append((min(kept[0], below_m), min(fresh[0], below_m)))
        return kept

    monkeypatch.setattr(Rival, "limit", both)
    random = Random(seed)
    cars = [
        robot(n, route, start_s=random.uniform(0, 4), position_sigma_m=random.choice([0, 0.02]), laps=2)
        for n, route in enumerate(("ada", "dad", "cfc", "ada"), start=1)
    ]
    faults = [
        fault("loss", rate=random.uniform(0, 0.3), xi=0.6),
        fault("stall", car=random.randint(1, 4), at_s=random.uniform(4, 12), for_s=3),
        fault("crash", car=random.randint(1, 4), at_s=random.uniform(4, 12), for_s=1),
    ]
    simulate(on(EIGHT, *cars, faults=faults, membership="open", duration_s=25, seed=seed))
    assert sum(saved) > 50
    assert [(kept, fresh) for kept, fresh in pairs if not fresh - 1e-9 <= kept <= fresh + _SLIP_M] == []
