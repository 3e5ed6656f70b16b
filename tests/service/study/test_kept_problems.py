import gc
import weakref

from mprk_service.running.plan import blocks, tile_work, tiles
from mprk_service.study import problem_cache
from mprk_service.study.members import members
from mprk_service.study.study import load_study


def planned(rate):
    """A weak reference to a new problem, after all that a server does to plan its runs."""
    problem = {
        "name": "pair",
        "species": {"A": 1, "B": 1, "C": 0},
        "reactions": {"A + B -> C": f"{rate} * A * B"},
        "t_span": [0, 1],
    }
    study = load_study({"problems": [problem], "schemes": "RODAS4keep", "rtol": 0.1, "max_step": 1})
    assert [w for b in blocks(study) for tile in tiles(study, b) for w in tile_work(study, tile)]
    return weakref.ref(study.problems.entries[0].problem)


def test_a_problem_is_kept_until_others_need_its_room(monkeypatch):
    first = planned("1.0123")
    assert planned("1.0123")() is first() is not None
    monkeypatch.setattr(problem_cache, "_MOST_SIZE", 6)
    second = planned("1.0124")
    members.cache_clear()
    gc.collect()
    assert first() is None
    assert second() is not None
