"""The errors over a whole run, held against closed forms on the run's own steps."""

import numpy as np
import pytest

from tests.helpers import compute, path_of

DECAY = {
    "name": "decay",
    "parameters": {"k": 3},
    "species": {"A": 1, "B": 0.1},
    "flows": {"A -> B": "k * A"},
    "t_span": [0, 10],
}
EXACT = {"exact": {"A": "exp(-k * t)", "B": "1.1 - exp(-k * t)"}}
DOSED = {"events": [{"at": 2.5, "set": {"A": "A + 2"}}, {"at": 10, "set": {"A": "A + 2"}}]}
LOG_SPACED = {"t_span": [1e-4, 10], "spacing": "log"}
JUMPING = {"flows": {"A -> B": "k * A * (1 + (t > 1))"}}


def closed_form(changes, t):
    """(times, species), after any event at those times."""
    elapsed = t - t[0] + (np.maximum(t - 1, 0) if changes is JUMPING else 0)
    a, total = np.exp(-3 * elapsed), np.full(len(t), 1.1)
    for dose in (2.5, 10) if changes is DOSED else ():
        a += np.where(t >= dose, 2 * np.exp(-3 * np.abs(t - dose)), 0)
        total += np.where(t >= dose, 2, 0)
    return np.column_stack([a, total - a])


@pytest.mark.parametrize(
    "changes",
    [{}, EXACT, DOSED, LOG_SPACED, JUMPING],
    ids=["plain", "exact", "dosed", "log", "jump"],
)
@pytest.mark.parametrize("stepping", [{"steps": 40}, {"rtol": 1e-2}, {"rtol": 1e-7}], ids=str)
def test_errors_are_those_of_the_closed_form_on_the_steps_of_solve(changes, stepping):
    problem = DECAY | changes
    run = compute(problems=[problem], schemes=["RODAS4mp"], analyses=["species"], **stepping)
    run, path = run.squeeze(), path_of(problem, "RODAS4mp", **stepping)
    assert run.n_steps == len(path.t) - 1  # solve measures nothing, and takes the same steps
    true = closed_form(changes, path.t)
    gaps, weights = (
        np.abs(path.y - true),
        np.diff(np.log(path.t) if changes is LOG_SPACED else path.t),
    )
    terms = np.sqrt(np.average(gaps[1:] ** 2, 0, weights)) / np.average(true[1:], 0, weights)
    slack = float(run.reference_error) + 1e-15
    assert slack < 1e-10
    assert run.error_max == pytest.approx((gaps.max(0) / true.max(0)).max(), 1e-6, slack)
    assert run.species_error.values == pytest.approx(terms, 1e-6, 2 * slack)
    assert run.error == pytest.approx(terms.mean(), 1e-6, slack)


def test_an_error_on_the_way_shows_though_the_end_is_good():
    linear = {"name": "linear", "t_span": [0, 10]}
    run = compute(problems=[linear], schemes=["RODAS4mp"], rtol=0.1).squeeze()
    assert run.error_end < 1e-6 < 1e-5 < run.error_max


def test_adaptive_runs_show_the_order_of_their_scheme():
    result = compute(problems=["two_state"], schemes=["RODAS4mp"], rtol=[1e-2, 1e-3, 1e-4, 1e-6])
    order = result.observed_order.values.ravel()
    assert np.isnan(order[:2]).all()  # 9 and 11 steps tell nothing
    assert order[2:] == pytest.approx([4, 4], abs=0.3)


def test_a_sudden_change_at_a_late_time_is_no_error():
    late = {"parameters": {"k": 1e9}, "events": [{"at": 9, "set": {"A": 1}}]}
    result = compute(problems=[DECAY | late], schemes=["RODAS4mp"], rtol=1e-9)
    assert result.error_max < 1e-7
    assert "message" not in result.attrs


def test_a_run_that_is_far_off_only_on_the_way_is_announced():
    study = {"problems": [DECAY], "schemes": ["MPRK22(1)"], "rtol": 1e-7, "atol": 1e-2}
    result = compute(study | {"problems": [DECAY | {"judge": {"species": "B"}}]})
    assert result.error_end < 1e-4 < result.error_max
    assert "off on the way" in result.attrs["message"]


@pytest.mark.parametrize("changes", [{}, EXACT, DOSED], ids=["plain", "exact", "dosed"])
def test_adaptive_errors_have_the_same_bits_in_any_batch(changes):
    def errors(k, alpha):
        problem = DECAY | changes | {"parameters": {"k": k}}
        schemes = [{"family": "MPRK22", "alpha": alpha}]
        result = compute(problems=[problem], schemes=schemes, rtol=1e-3)
        return result[["error", "error_max", "worst_species_size"]].to_array().values

    together = errors([0.5, 1, 3, 40, 700], np.linspace(1, 2, 17).tolist())
    np.testing.assert_array_equal(together[:, 3, 16], errors(40, 2)[:, 0, 0])


def test_where_an_override_spoils_the_exact_solution_the_numerical_one_judges():
    problem = DECAY | EXACT | {"parameters": {"k": 3, "a": 1}, "species": {"A": "a", "B": 0.1}}
    study = {"schemes": ["RODAS4mp"], "rtol": 1e-6}
    result = compute(problems=[{"file": problem, "parameters": {"a": [1, 2]}}], **study)
    assert result.reference_error[0] < 1e-15 < result.reference_error[1]
    assert (result.error_max < 1e-5).all()


@pytest.mark.parametrize("stepping", [{"steps": 40}, {"rtol": 1e-4}], ids=str)
def test_a_signed_species_that_ends_at_zero_is_judged_by_its_peak(stepping):
    wave = {"name": "wave", "species": {"x": 0}, "signed": ["x"], "equations": {"x": "cos(t)"}}
    wave |= {"t_span": [0, "pi"], "outputs": {"end": "final(x)"}}
    run = compute(problems=[wave], schemes=["MPRK22(1)"], **stepping).squeeze()
    assert run.error_end == pytest.approx(abs(run.output_end.item()), rel=0.01, abs=1e-11)
