"""A study that reuses earlier results gives what a fresh one gives."""

import copy
import dataclasses
import os
import random
import subprocess
import sys
from itertools import product

import pytest
import xarray as xr

from mprk_service import InputError
from mprk_service.integration.ensemble import compiled
from mprk_service.integration.status import Status
from mprk_service.study.content_keys import study_key
from mprk_service.study.digest import digest
from mprk_service.study.study import accepted_study, load_study
from mprk_workers.storage.checkpoint import Checkpoint
from mprk_workers.storage.earlier_results import named_results
from tests.helpers import DATA, EXAMPLES, assert_same_bits, without_compiling
from tests.service.reuse.reusing import compute_some, result_of, reusing, take, topics

DECAY = {
    "species": {"a": 1, "b": 0.5},
    "flows": {"a -> b": "k * a"},
    "exact": {"a": "exp(-k * t)", "b": "1.5 - exp(-k * t)"},
    "outputs": {"left": "final(a)"},
    "t_span": [0, 1],
}
INFLOW = {
    "species": {"c": 1, "b": 2},
    "flows": {"-> b": "k", "c ->": "c"},
    "exact": {"c": "exp(-t)", "b": "2 + k * t"},
    "outputs": {"root": "final(sqrt(4.5 - b))"},  # it is not finite from k = 3 on, which is noted
    "t_span": [0, 1],
}
OWN = {"stages": {"y2": "stage(y, R(y), y)", "new": "stage(y, (R(y) + R(y2)) / 2, y2)"}}
MEMBERS = ["MPE", "own", 0.1, 0.6, 0.7, 0.8, 0.9, 1.1]
"""The numbers are of MPRK22, and the first is infeasible."""


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    """So that a few runs make several blocks, tiles, batches and windows."""
    without_compiling(monkeypatch)
    monkeypatch.setattr("mprk_service.running.plan._LANES", 2)
    monkeypatch.setattr("mprk_service.running.plan._TILE_RUNS", 16)
    monkeypatch.setattr("mprk_service.running.findings._MOST_KEPT", 4)
    monkeypatch.setattr("mprk_service.reuse.earlier._VALUES_AT_ONCE", 24)
    yield
    compiled.cache_clear()  # a tape counts other operations than the kernels of other tests


def random_study(rng, measures):
    """A study in any order and under any names, and its runs as plain tuples."""

    def some(values, least=1):
        return rng.sample(values, rng.randint(least, len(values)))

    names, steps = rng.sample(["p", "q", "In"], 3), some([2, 4, 8], 2)
    variants = [(form, some([0.5, 1, 1.5, 2, 3, 4], 3)) for form in some([DECAY, INFLOW])]
    members = some(MEMBERS, 5)
    alphas = [member for member in members if isinstance(member, float)]
    schemes = [{"family": "MPRK22", "alpha": alphas}]
    schemes += ["MPE"] * ("MPE" in members) + [OWN | {"name": names[2]}] * ("own" in members)
    rng.shuffle(schemes)
    problems = [
        form | {"name": name, "parameters": {"k": values}}
        for name, (form, values) in zip(names, variants, strict=False)
    ]
    runs = set(product([(id(form), k) for form, ks in variants for k in ks], members, steps))
    return {"problems": problems, "schemes": schemes, "steps": steps} | measures, runs


MEASURES = [
    {},
    {"analyses": ["species"]},
    {"save": {"times": [0.3, 1]}},
    {"reference": False, "save": {"times": [0.5], "species": ["b"]}},
]


@pytest.mark.parametrize("seed", range(4))
def test_a_reused_study_equals_a_fresh_one(seed):
    rng, measures = random.Random(seed), MEASURES[seed % len(MEASURES)]
    (first, _), (second, known), (third, runs) = (random_study(rng, measures) for _ in range(3))
    cancelled = reusing(first, keeps=lambda: rng.random() < 0.6)
    earlier = reusing(second, cancelled)
    reused, fresh = reusing(third, cancelled, earlier), reusing(third)
    assert_same_bits(reused, fresh)
    assert topics(reused) == topics(fresh)
    assert reused.reused_runs >= sum(run[0][0] == id(DECAY) for run in runs & known)
    assert reusing(third, reused).reused_runs == len(runs)
    assert_same_bits(reusing(first, cancelled), reusing(first))


@pytest.mark.parametrize("seed", range(4))
def test_interruptions_and_later_sources_lose_and_repeat_nothing(seed, tmp_path):
    rng = random.Random(seed)
    (written, _), *others = (random_study(rng, MEASURES[seed]) for _ in range(3))
    study, path = load_study(written), tmp_path / "checkpoint"
    for other, _ in others:
        compute_some(study, checkpoint := Checkpoint(path, study), lambda: rng.random() < 0.3)
        take(checkpoint, study, [reusing(other)])
        checkpoint.close()
        data = bytearray(path.read_bytes())
        data[data.index(b"status", rng.randrange(len(data) // 2))] ^= 1
        path.write_bytes(data)
    compute_some(study, checkpoint := Checkpoint(path, study))
    assert checkpoint.runs_done == study.runs
    assert_same_bits(found := result_of(study, checkpoint, tmp_path), fresh := reusing(written))
    assert topics(found) == topics(fresh)


def of_inflow(values, name="inflow", **more):
    problem = INFLOW | {"name": name, "parameters": {"k": values}}
    return {"problems": [problem], "schemes": ["MPE"], "steps": 4} | more


def test_a_note_follows_its_run_and_is_neither_lost_nor_left_behind():
    earlier = reusing(of_inflow([3, 4, 1, 2]))
    assert "inflow(k=3) with MPE" in earlier.message
    renamed = reusing(of_inflow([1, 3, 4], "other"), earlier)
    assert (renamed.reused_runs, renamed.message) == (3, earlier.message.replace("inflow", "other"))
    unnamed = reusing(of_inflow([1, 4]), earlier)
    assert "inflow(k=4) with MPE" in unnamed.message
    assert unnamed.reuse.endswith("2, since they share a note with a run that is not reused.")
    assert "message" not in reusing(of_inflow([1, 2]), earlier).attrs


@pytest.mark.parametrize("what", ["runs", "references"])
def test_what_has_failed_is_computed_again(what):
    study = of_inflow([0.5, 1, 1.5, 2], steps=[2, 4, 8, 16])  # two blocks

    def fails(task):
        runs_alone = task.references is not None and what == "runs"
        own = task.references is None and (task.works or what == "references")
        return task.block.start == 0 and (runs_alone or own)

    failed = reusing(study, fails=fails)
    assert failed.error[:2].isnull().all()
    assert (failed.status[:2] == (Status.FAILED if what == "runs" else Status.OK)).all()
    mended = reusing(study, failed)
    assert (mended.reused_runs, "message" in mended.attrs) == (8, False)
    assert_same_bits(mended, reusing(study))


def test_numerical_references_and_analyses_of_scattered_runs():
    def study(values, alphas):
        problem = {"name": "bloom", "parameters": {"a": values}}
        schemes = [{"family": "MPRK22", "alpha": alphas}]
        return {"problems": problem, "schemes": schemes, "rtol": 1e-2, "analyses": ["stability"]}

    earlier, larger = reusing(study([0.2], [0.6, 0.8])), study([0.1, 0.2, 0.3], [0.6, 0.8])
    reused = reusing(larger, earlier)
    assert reused.reused_runs == 2
    xr.testing.assert_allclose(reused, reusing(larger), rtol=1e-9, atol=1e-12)
    earlier["stiff_damping"] += 1
    finer = reusing(study([0.2], [0.6, 0.7, 0.8]), earlier).stiff_damping.values
    assert finer[::2].tolist() == earlier.stiff_damping.values.tolist()
    assert abs(finer[1]) < 1


@pytest.mark.parametrize(
    "only_in_some",
    [
        {"events": [{"at": "k", "add": {"a": 1}}]},
        {"flows": {"a -> b": "a / (1 + b^(40 / k^2))"}},
    ],
    ids=["stops", "pulses"],
)
def test_a_runs_cost_does_not_depend_on_its_neighbours(only_in_some):
    def study(values):
        problem = {"name": "p", "species": {"a": 1, "b": 1}, "flows": {"a -> b": "a"}}
        problem |= {"parameters": {"k": values}, "t_span": [0, 2]} | only_in_some
        return {"problems": problem, "schemes": "MPRK22(1)", "rtol": 1e-2, "reference": False}

    reused = reusing(study([1, 4, 5]), reusing(study([4, 5])))
    assert reused.reused_runs == 2
    assert_same_bits(reused, reusing(study([1, 4, 5])))


WHOLE = {
    "problems": [
        {
            "name": "forced",
            "parameters": {"k": 2, "w": {"uniform": [1, 2]}, "n": 2},
            "samples": 2,
            "species": {"a": 1, "b": 0.5},
            "tables": {"rain": {"x": [0, 0.5, 1], "y": [1, 2, 1]}},
            "functions": {"twice(x)": "2 * x"},
            "reactions": {"-> a": "w * rain(t)", "n a -> b": "0.3 * twice(k) * a"},
            "events": [{"at": 0.5, "set": {"b": 1}}],
            "outputs": {"peak": "max(b)"},
            "t_span": [0, 1],
        },
        "linear",
    ],
    "schemes": [OWN | {"name": "Mine", "estimate": "y2"}, "MPRK22(0.6)"],
    "rtol": 1e-2,
    "reference": False,
}
OF_THE_PROBLEM = [
    {"reactions": {"-> a": "w * rain(t)", "n a -> b": "0.30000000000000004 * twice(k) * a"}},
    {"tables": {"rain": {"x": [0, 0.5, 1], "y": [1, 2.001, 1]}}},
    {"tables": {"rain": {"x": [0, 0.4, 1], "y": [1, 2, 1]}}},
    {"functions": {"twice(x)": "3 * x"}},
    {"parameters": {"k": 2.5, "w": {"uniform": [1, 2]}, "n": 2}},
    {"parameters": {"k": 2, "w": {"uniform": [1, 2]}, "n": 3}},
    {"seed": 5},
    {"species": {"a": 1, "b": 0.25}},
    {"signed": ["b"]},
    {"events": [{"at": 0.6, "set": {"b": 1}}]},
    {"events": [{"at": 0.5, "set": {"b": 2}}]},
    {"outputs": {"peak": "max(a)"}},
    {"judge": {"floor": 1e-3}},
    {"judge": {"species": ["a"]}},
    {"masses": {"a": 1, "b": 3}},
    {"invariants": ["a + b"]},
    {"t_span": [0, 2]},
]
OF_ALL = [
    *({"rtol": 1e-3}, {"atol": 1e-3}, {"atol": {"a": 1e-3}}, {"max_step": 0.1}, {"max_steps": 99}),
    *({"reference": True}, {"analyses": ["species"]}, {"save": {"times": [1]}}),
]


def test_one_change_reuses_nothing_that_depends_on_it(tmp_path):
    earlier = reusing(WHOLE)

    def reused(written):
        """Which runs, by problem and scheme. None is computed."""
        (tmp_path / "checkpoint").unlink(missing_ok=True)
        checkpoint = Checkpoint(tmp_path / "checkpoint", study := load_study(written))
        take(checkpoint, study, earlier)
        result = result_of(study, checkpoint, tmp_path)
        checkpoint.close()
        return (result.status.values[..., 0] != Status.NOT_RUN).tolist(), result.reuse

    assert reused(WHOLE)[0] == [[True, True]] * 3
    for change in OF_THE_PROBLEM:
        runs, words = reused(WHOLE | {"problems": [WHOLE["problems"][0] | change, "linear"]})
        assert runs == [[False, False]] * 2 + [[True, True]], change
        assert words.endswith("It has other contents or values for forced.")
    for change in OF_ALL:
        runs, words = reused(WHOLE | change)
        assert runs == [[False, False]] * 3, change
        assert "Nothing is taken from the result 'study': it" in words
    for place, line in [
        ("new", "stage(y, 0.4 * R(y) + 0.6 * R(y2), y2)"),
        ("y2", "ncs(y, R(y), y)"),
    ]:
        changed = copy.deepcopy(WHOLE)
        changed["schemes"][0]["stages"][place] = line
        assert reused(changed)[0] == [[False, True]] * 3


def test_a_library_problem_counts_by_its_content(monkeypatch):
    from mprk_service.frontend.library.catalogue import library

    study = {"problems": ["linear"], "schemes": ["MPE"], "steps": 4, "reference": False}
    earlier = reusing(study)
    monkeypatch.setitem(library()["linear"], "t_span", [0, 3])
    accepted_study.cache_clear()
    again = reusing(study, earlier)
    accepted_study.cache_clear()
    assert again.reused_runs == 0
    assert again.reuse.endswith("its study now gives other problems or schemes than it did.")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ds: ds.isel(problem=[0]), "cut, rearranged or merged"),
        (lambda ds: ds.isel(problem=[1, 0]), "cut, rearranged or merged"),
        (lambda ds: ds.isel(steps=[1, 0]), "cut, rearranged or merged"),
        (lambda ds: ds.transpose("steps", ...), "cut, rearranged or merged"),
        (lambda ds: ds.drop_vars("output_root"), "cut, rearranged or merged"),
        (lambda ds: ds.where(ds.steps > 4), "cut, rearranged or merged"),
        (lambda ds: ds.drop_attrs(), "has lost its attributes"),
        (lambda ds: ds.assign_attrs(contents="{"), "attributes cannot be read"),
        (lambda ds: ds.assign_attrs(numerics_version=0), "has computed it, with other numerics"),
    ],
)
def test_a_result_that_cannot_be_trusted_is_left_out_with_the_cause(change, cause):
    study = of_inflow([1, 2], steps=[4, 8])
    again = reusing(study, change(earlier := reusing(study)))
    assert (again.reused_runs, cause in again.reuse) == (0, True)
    assert_same_bits(again, earlier)


def test_another_release_with_the_same_numerics_is_reused_and_named(tmp_path):
    study = of_inflow([1, 2])
    reusing(study).assign_attrs(mprk_service_version="0.9").to_netcdf(tmp_path / "old.nc")
    released = next(DATA.glob("release-0.2.0/studies/*/result.nc"))
    assert reusing(study, released, tmp_path / "old.nc").reuse == (
        "Reused: 2 of 2 runs. Nothing is taken from result.nc: release 0.2.0 has computed it, "
        "with other numerics. Found in old.nc: 2, from release 0.9."
    )


@pytest.mark.parametrize("given", ["missing.nc", EXAMPLES / "flu.yaml", [EXAMPLES], [3], None])
def test_what_is_no_result_is_refused(given):
    with pytest.raises(InputError, match=r"^reuse: "):
        named_results(given)


def test_a_new_field_counts_and_an_unknown_kind_of_value_is_an_error():
    with_field = dataclasses.make_dataclass("Problem", ["species", "new"])
    assert digest(with_field(("a",), 1.0)) != digest(with_field(("a",), 2.0))
    with pytest.raises(TypeError, match="has no digest"):
        digest(with_field(("a",), print))


def test_keys_are_the_same_in_every_process():
    files = [str(path) for path in sorted(EXAMPLES.glob("*.yaml"))]
    script = (
        "import sys\nfrom mprk_service.study import content_keys, study\n"
        "for text in sys.argv[1:]: print(content_keys.study_key(study.accepted_study(text)))"
    )
    models = [{"sbml": str(EXAMPLES / "cell.xml"), "t_span": [0, 1]}, str(EXAMPLES / "smog.def")]
    imported = {"problems": [models[0], {"kpp": models[1]}], "schemes": "MPE", "steps": 4}
    studies = list(map(load_study, [*files, WHOLE, imported]))
    printed = subprocess.check_output(
        [sys.executable, "-c", script, *(study.text for study in studies)],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        text=True,
    )
    assert printed.split() == list(map(study_key, studies))
