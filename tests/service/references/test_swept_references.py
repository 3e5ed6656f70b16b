"""Most variants of a sweep never meet SciPy, so closed forms judge the kernel alone here."""

import pickle

import numpy as np
import pytest
from scipy.special import erf
from scipy.stats import poisson

from mprk_service.integration.ensemble import never_stop
from mprk_service.integration.stepping import Adaptive, Counted, Sized, shared_levels
from mprk_service.references.comparison import distance, probes
from mprk_service.references.curves import Bundle, Pieces, Table
from mprk_service.references.radau import runs as radau_runs
from mprk_service.references.radau import sweep
from mprk_service.references.reference import compute_references, reference_values
from mprk_service.running.plan import blocks
from mprk_service.study.study import load_study

GRIDS = [Counted(48), Counted(30_000), Adaptive(1e-6)]


def swept(species, flows, end, k, **more):
    written = {"species": species, "flows": flows, "t_span": [0, end], "parameters": {"k": k}}
    return variants_of(written | more)


def variants_of(problem):
    (entry,) = load_study({"problems": [problem], "schemes": "MPE", "steps": 1}).problems.entries
    return entry.problem, entry.parameters(0, entry.grid.size)


def everywhere(problem, stepping):
    return probes(problem, stepping, 1 + shared_levels(stepping, problem))


@pytest.fixture
def kernel_alone(monkeypatch):
    monkeypatch.setattr(sweep._Group, "scipy_confirms", lambda self, variant: True)
    return lambda *variants: sweep.solve_in_kernel(*variants, GRIDS, never_stop)[0]


def after_doses(t, k):
    return sum(np.where(t >= at, np.exp(-k * np.maximum(t - at, 0)), 0) for at in (0, 24, 48, 72))


def relaxing(t, k):
    lag = k / (1 + k * k)
    return 2 + lag * (k * np.sin(t) - np.cos(t) + np.exp(-k * t))


DOSES = {"events": [{"at": 0, "every": 24, "add": {"a": 1}}]}
RAMP = {"tables": {"ramp": {"x": [0, 1, 3], "y": [0, 2, 0]}}}
CLOSED_FORMS = {
    "logistic": (
        ({"b": 0.9, "a": 0.1}, {"b -> a": "k * a * b"}, 10, [0.1, 1, 30]),
        lambda t, k: 1 / (1 + 9 * np.exp(-k * t)),
    ),
    "stiff, with long steps": (
        ({"a": 2}, {"a ->": "k * a", "-> a": "k * (2 + sin(t))"}, 20, [1, 1e3, 1e6, 1e10]),
        relaxing,
    ),
    "decay": (({"a": 1}, {"a ->": "k * a"}, 1, [1, 40, 250]), lambda t, k: np.exp(-k * t)),
    "doses": (({"a": 0}, {"a ->": "k * a"}, 72, [0.01, 1, 5]), after_doses, DOSES),
    "infusions": (
        ({"a": 0}, {"-> a": "where(mod(t, 24) < k, 1 / k, 0)"}, 239, [1e-3, 0.1, 5]),
        lambda t, k: t // 24 + np.minimum(t % 24 / k, 1),
    ),
    "table": (
        ({"a": 1}, {"a ->": "k * ramp(t) * a"}, 3, [0.5, 2]),
        lambda t, k: np.exp(-k * np.where(t < 1, t**2, 3 - (3 - t) ** 2 / 2)),
        RAMP,
    ),
    "pulse": (
        ({"a": 1}, {"-> a": "exp(-((t - 5.1) / k)^2) / k"}, 10, [1e-5, 1e-2, 0.5]),
        lambda t, k: 1 + np.pi**0.5 / 2 * (erf((t - 5.1) / k) + 1),
    ),
    "pulse after a switch": (
        ({"a": 1}, {"-> a": "where(t > 5, exp(-abs(t - 5) / k) / k, 0)"}, 10, [1e-4, 1e-2]),
        lambda t, k: 2 - np.exp(-np.maximum(t - 5, 0) / k),
    ),
    "a dip to 1e-87": (
        ({"b": 1, "a": 1}, {"a ->": "k * a", "-> a": "k * a * t"}, 2, [10, 400]),
        lambda t, k: np.exp(k * t * (t / 2 - 1)),
    ),
    "a tiny driver": (
        ({"z": "k", "a": 1}, {"z ->": "z", "-> a": "z / k"}, 5, [1e-60, 1e-20]),
        lambda t, k: 2 - np.exp(-t),
    ),
    "a kink in the state": (
        ({"a": 2}, {"a ->": "k * min(a, 1)"}, 3, [0.2, 1, 7]),
        lambda t, k: np.where(k * t < 1, 2 - k * t, np.exp(1 - k * t)),
    ),
    "a jump in the state": (
        ({"c": 1, "a": 1}, {"c ->": "k * c", "-> a": "where(c < 0.5, 3, 0)"}, 3, [0.1, 1, 50]),
        lambda t, k: 1 + 3 * np.maximum(t - np.log(2) / k, 0),
    ),
    "a brief window in the state": (
        ({"c": 0, "a": 1}, {"-> c": "1", "-> a": "(abs(c - 5.1) < k) / k"}, 10, [0.01, 0.5]),
        lambda t, k: 1 + np.clip((t - 5.1) / k + 1, 0, 2),
    ),
    "a peak that just passes a kink": (
        (
            {"c": 2, "a": 1},
            {"c ->": "2 * t", "-> c": "2", "-> a": "max(c - 3 + k^2, 0) / k"},
            2.3,
            [1e-2, 0.5],
        ),
        lambda t, k: 1 + (lambda s: k * (s + k) - (s**3 + k**3) / (3 * k))(np.clip(t - 1, -k, k)),
    ),
    "stairs in the state": (
        ({"c": 0, "a": 1}, {"-> c": "k", "-> a": "floor(c)"}, 3, [0.9, 7.1]),
        lambda t, k: 1 + np.floor(k * t) * (t - (np.floor(k * t) + 1) / (2 * k)),
    ),
    "a root from zero": (
        ({"a": 0}, {"-> a": "t^k"}, 1, [0.5, 9]),
        lambda t, k: t ** (k + 1) / (k + 1),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_estimate_bounds_the_true_error_on_every_grid(kernel_alone, name):
    written, exact, *more = CLOSED_FORMS[name]
    problem, parameters = swept(*written, **dict(*more))
    sure = kernel_alone(problem, parameters)
    assert sorted(sure) == list(range(parameters.shape[1]))
    for variant, (curves, errors, *_) in sure.items():
        for stepping, curve, error in zip(GRIDS, curves, errors, strict=True):
            levels, t = everywhere(problem, stepping)
            right = exact(t, parameters[0, variant])[None, None]
            true = distance(curve.at(levels, t)[-1:, None], right, stepping).item()
            assert true < min(error, 1e-11), (variant, stepping)
            assert error < 1e-9


@pytest.mark.parametrize(
    "written",
    [
        ({"a": 1}, {"a ->": "k"}, 1, [0.5, 1.001]),
        ({"a": "1.2 - k"}, {"a ->": "2", "-> a": "2 * t"}, 3, [0.1, 0.21]),
        ({"a": 1}, {"-> a": "k * a^2"}, 1, [0.5, 1.5]),
        ({"a": 1, "b": 1}, {"a ->": "k * a", "-> a": "k * a * t"}, 2, [50, 1e4]),
        (
            {"a": 0, "b": 1},
            {"-> a": "10^-k + 2e4 * a * b / (1 + a)", "a ->": "1e4 * a"},
            1,
            [9, 150],
        ),
    ],
    ids=["turns negative", "dips below zero", "blows up", "lost, and grows back", "a lost seed"],
)
def test_a_variant_in_trouble_is_left_to_scipy_and_its_neighbour_is_not(kernel_alone, written):
    assert list(kernel_alone(*swept(*written))) == [0]


def test_the_kernel_tells_when_the_state_first_passes_a_switch(kernel_alone):
    flows = {"a ->": "k * a", "-> b": "max(a, 0.5) + (a < 0.1) + max(b, 0)"}
    sure = kernel_alone(*swept({"a": 1, "b": 0}, flows, 1, [0.5, 1, 5]))
    crossings = [sure[variant].first_crossing for variant in range(3)]
    assert crossings == pytest.approx([np.inf, np.log(2), np.log(2) / 5], rel=1e-8)


def test_a_variant_that_chatters_is_left_to_scipy(kernel_alone):
    flows = {"-> a": "k", "a ->": "where(a > 1, 2, 0)"}
    assert list(kernel_alone(*swept({"a": 0}, flows, 2, [3, 1]))) == [0]


def test_the_kernel_takes_a_hundred_species(kernel_alone):
    species = {f"y{i}": float(i == 0) for i in range(100)}
    flows = {f"y{i} -> y{i + 1}": f"k * y{i}" for i in range(99)}
    problem, parameters = swept(species, flows, 40, [2], judge={"floor": 1e-3})
    (((curve, *_), *_),) = kernel_alone(problem, parameters).values()
    levels, t = everywhere(problem, GRIDS[0])
    right = poisson.pmf(np.arange(99)[:, None], 2 * t)
    np.testing.assert_allclose(curve.at(levels, t)[:99], right, rtol=1e-10, atol=1e-18)


def test_the_kernel_finds_a_pulse_in_the_state(kernel_alone):
    flows = {"-> c": "1", "-> a": "k / ((c - 51)^2 + k^2)"}
    problem, parameters = swept({"c": 0, "a": 1}, flows, 100, [1e-4, 1])
    assert 1 in kernel_alone(problem, parameters)
    found = compute_references(problem, parameters, GRIDS)
    for stepping, each in zip(GRIDS, found, strict=True):
        levels, t = everywhere(problem, stepping)
        for variant, k in enumerate(parameters[0]):
            curve, error = each.curves[variant], each.errors[variant]
            right = (1 + np.arctan((t - 51) / k) + np.arctan(51 / k))[None, None]
            true = distance(curve.at(levels, t)[-1:, None], right, stepping).item()
            assert true < min(2 * error, 1e-10), (variant, stepping)
            assert error < 1e-9


def test_values_that_are_round_off_do_not_stop_the_kernel(kernel_alone):
    problem, parameters = variants_of("stratosphere")
    ((curves, *_),) = kernel_alone(problem, parameters).values()
    (other,) = compute_references(problem, parameters, GRIDS[:1], confirm=False)
    at = everywhere(problem, GRIDS[0])
    assert distance(curves[0].at(*at)[:, None], other.curves[0].at(*at)[:, None], GRIDS[0]) < 1e-10


def test_a_variant_has_the_same_bits_alone_and_in_any_sweep(monkeypatch):
    rng = np.random.default_rng(14)
    events = [{"at": "1 + k / 100", "every": 2, "add": {"a": 1}}]
    flows = {"a -> b": "k * a / (1 + a)", "b ->": "where(t > 10 / k, 1, 0.1) * b"}
    problem, parameters = swept(
        {"a": 1, "b": 0}, flows, 6, rng.uniform(1, 20, 131).tolist(), events=events
    )

    def bits(chosen, at):
        return [
            (each.curves[at].at(*everywhere(problem, stepping)).tobytes(), each.errors[at])
            for stepping, each in zip(
                GRIDS, compute_references(problem, parameters[:, chosen], GRIDS), strict=True
            )
        ]

    alone, among_few = bits([77], 0), bits([3, 130, 77], 2)
    assert alone == among_few == bits(slice(None), 77)
    monkeypatch.setattr(radau_runs, "_MOST_VALUES", 40_000)
    assert alone == bits(slice(40, 100), 37)


def test_a_table_and_pieces_give_the_same_bits():
    problem, parameters = variants_of("bloom")
    (_, fine), (coarse,) = (
        compute_references(problem, parameters, grids) for grids in (GRIDS[1::-1], GRIDS[:1])
    )
    assert (type(fine.curves[0]), type(coarse.curves[0])) == (Pieces, Table)
    levels, times = (x[::-1] for x in everywhere(problem, GRIDS[0]))
    travelled = pickle.loads(pickle.dumps(fine))
    np.testing.assert_array_equal(
        travelled.curves[0].at(levels, times), coarse.curves[0].at(levels, times)
    )
    assert fine.errors == coarse.errors


def test_a_level_may_miss_an_event_by_round_off_but_a_listed_time_may_not():
    events = [{"at": 0.9, "add": {"a": 1}}]
    problem, parameters = swept({"a": 0}, {"-> a": "k"}, 3, [1], events=events)
    grid, just_before = Sized(0.3), 3 * 0.3
    assert grid.times(problem, np.array([3])) == just_before < 0.9
    (found,) = compute_references(problem, parameters, [grid])
    assert found.sampler(problem, parameters, grid)(np.array([3])).item() == pytest.approx(1.9)
    listed = reference_values(problem, parameters, np.array([0, just_before, 0.9, 3]))
    np.testing.assert_allclose(listed.ravel(), [0, 0.9, 1.9, 4])


def test_scipy_solves_only_a_sample(monkeypatch):
    solved, solve_once = [], sweep.solve_once
    monkeypatch.setattr(sweep, "solve_once", lambda *a: solved.append(a[1]) or solve_once(*a))
    monkeypatch.delattr(sweep, "solve_reference")
    problem, parameters = swept({"a": 1}, {"a ->": "k * a"}, 1, {"linspace": [1, 2, 300]})
    (found,) = compute_references(problem, parameters, GRIDS[:1])
    assert found.errors.max() < 1e-11
    np.testing.assert_array_equal(np.ravel(solved), parameters[0, :: sweep.SAMPLED_EVERY])


def test_a_fault_in_the_kernel_sends_all_to_scipy_and_shows_in_their_errors(monkeypatch):
    def too_large(*arguments, rough):
        paths = radau_runs.radau_paths(*arguments, rough=rough)
        rows, opens, edges, _ = paths.pieces
        rows[:, 2:] *= 1 + 1e-5
        return paths._replace(pieces=Bundle(rows, opens, edges))

    monkeypatch.setattr(sweep, "radau_paths", too_large)
    problem, parameters = swept({"a": 1}, {"a ->": "k * a"}, 1, [1, 2, 3])
    (found,) = compute_references(problem, parameters, GRIDS[-1:])
    end = found.sampler(problem, parameters, GRIDS[-1])(np.array([1]))
    np.testing.assert_allclose(end.ravel(), np.exp(-parameters[0]), rtol=1e-10)
    k = parameters[0]
    rms, mean = np.sqrt(-np.expm1(-2 * k) / (2 * k)), -np.expm1(-k) / k
    np.testing.assert_allclose(found.errors, 1e-5 * rms / mean, rtol=1e-3)


def test_a_state_that_vanishes_as_a_whole_keeps_its_relative_accuracy():
    problem, parameters = swept({"a": 1}, {"a ->": "k * a"}, 1, [250])
    for confirm in (True, False):
        (found,) = compute_references(problem, parameters, GRIDS[-1:], confirm=confirm)
        end = found.sampler(problem, parameters, GRIDS[-1])(np.array([1])).item()
        assert end == pytest.approx(np.exp(-250), rel=1e-10 if confirm else 1e-8, abs=0)


@pytest.mark.parametrize(
    ("rate", "steps", "size"),
    [("k * a", 1000, 512), ("k * a", 10**6, 32), ("k * max(a - 0.5, 0)", 1000, 512)],
)
def test_blocks_are_large_where_references_are_quick_and_small(rate, steps, size):
    problem = {"species": {"a": 1}, "flows": {"a ->": rate}, "t_span": [0, 1]}
    problem["parameters"] = {"k": {"linspace": [1, 2, 600]}}
    assert (
        next(blocks(load_study({"problems": [problem], "schemes": "MPE", "steps": steps}))).stop
        == size
    )
