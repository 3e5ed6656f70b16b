"""Each batch costs the service something, so those of a huge study hold more runs."""

import pytest

from mprk_service.running.plan import BATCH_SECONDS, blocks, tile_work, tiles
from mprk_service.study.study import load_study
from tests.helpers import sweep


def first_batch(members, steps):
    study = load_study(sweep(members, steps, problems="linear", reference=False))
    return next(tile_work(study, next(tiles(study, next(blocks(study))))))


@pytest.mark.parametrize(("members", "steps"), [(10**4, 10**5), (10**6, 10**4)])
def test_a_modest_study_or_short_runs_keep_short_batches(members, steps):
    assert first_batch(members, steps).seconds == pytest.approx(BATCH_SECONDS, rel=0.15)


def test_long_runs_of_a_huge_study_are_gathered_up_to_a_limit():
    gathered = first_batch(10**6, list(range(10**6, 10**6 + 60)))
    assert gathered.runs > 500
    assert gathered.seconds <= 10.1
    assert first_batch(10**6, list(range(10**7, 10**7 + 10))).seconds == pytest.approx(10, rel=0.2)
