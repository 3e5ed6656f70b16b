"""Reading a sweep over the model: views, ranges of outputs, the scan plot."""

import numpy as np
import pytest

import mprk_service as mprk
from mprk_service.limits import Limits
from mprk_service.presentation.answer import answer
from mprk_service.presentation.charts.plot import plot, render
from mprk_service.presentation.summary import summarise
from mprk_service.results.selection import Selectors, select
from tests.helpers import compute

SCHEMES = ["MPE", "MPRK43I(1, 1/2)"]


def decay(name, beta, start=1, dt=0, **keys):
    return {
        "name": name,
        "parameters": {"beta": beta, "start": start, "dt": dt},
        "species": {"A": "start + dt", "B": 1},
        "flows": {"A -> B": "beta * A"},
        "outputs": {"left": "final(A)"},
        "t_span": [0, 1],
    } | keys


@pytest.fixture(scope="module")
def result():
    ranged = {"loguniform": [0.01, 2]}
    problems = [
        decay("line", [2, 0.5, 1]),
        "linear",
        decay("plane", [1, 2], [1, 2, 3]),
        decay("line", [3]),
        decay("dots", ranged, {"uniform": [1, 2]}, samples=8),
        decay("cloud", ranged, dt=[0, 1], samples=4, variants=[{"start": 2}, {"start": 3}]),
        decay("holes", [1, 2], [1]),
        decay("holes", [1], [2]),
    ]
    return compute({"problems": problems, "schemes": SCHEMES, "steps": [16, 64, 256]})


def only(result, problem):
    return select(result, Selectors({"problem": [problem]}))


@pytest.mark.parametrize(
    ("name", "dimensions"),
    [
        ("line", {"beta": 4}),
        ("plane", {"beta": 2, "start": 3}),
        ("Dots", {"sample": 8}),
        ("cloud", {"dt": 2, "variant": 2, "sample": 4}),
        ("plane(start=2)", {"beta": 2}),
    ],
)
def test_a_view_has_each_value_where_its_parameters_say(result, name, dimensions):
    view = mprk.problem_view(result, name)
    assert list(view.output_left.sizes.items())[:-2] == list(dimensions.items())
    start, dt = (view[k] if k in view.coords else view[f"param_{k}"] for k in ("start", "dt"))
    found = view.output_left.sel(scheme="MPRK43I(1, 0.5)", steps=256)
    assert abs(found / ((start + dt) * np.exp(-view.beta)) - 1).max(skipna=False) < 1e-5
    assert view.scheme_beta[1] == 0.5


def test_views_mark_holes_combine_and_refuse_unknown_names(result):
    holes = mprk.problem_view(result, "holes").isel(scheme=0, steps=0)
    assert holes.status.values.tolist() == [[0, 0], [0, 6]]
    both = mprk.problem_view(mprk.family_view(result, "MPRK43I"), "line")
    assert both.error.dims == ("beta", "alpha", "scheme_beta", "steps")
    assert mprk.problem_view(result, "linear").error.dims == ("scheme", "steps")
    with pytest.raises(mprk.InputError, match=r"Did you mean.*plane"):
        mprk.problem_view(result, "plan")


def test_the_summary_has_each_range_with_its_place_and_what_changes_it(result):
    line, plane, *others = summarise(result, 5)["outputs"]
    assert [row["problem"] for row in others] == ["dots", "cloud", "holes"]
    assert (line["least_in"], line["scheme"], line["steps"]) == (
        "line(beta=3)",
        "MPRK43I(1, 0.5)",
        256,
    )
    assert plane["greatest_at"] == {"beta": 1, "start": 3}
    assert plane["greatest"] == pytest.approx(3 / np.e, 1e-6)
    # MPE is the implicit Euler scheme here.
    euler = 3 * ((1 + 2 / 256) ** -256 - np.exp(-2))
    assert (plane["scheme_change"], plane["furthest_scheme"]) == (pytest.approx(euler, 1e-3), "MPE")
    assert 0 < plane["step_change"] < 1e-4


def test_without_references_the_outputs_lead_and_failed_runs_are_counted():
    problem = decay("a", [1, 2, 4], flows={"A -> B": "beta * A * (1 - beta * t / 3)"})
    study = {"problems": problem, "schemes": SCHEMES[1], "steps": [1, 64], "reference": False}
    told = answer(summarise(compute(study), 5, 0.1))
    assert told.recommendation.startswith("In a, left ranges from 0.263")  # exp(-4/3)
    assert told.verdict.startswith("No error was measured")
    assert "Take finer steps" in told.verdict
    assert dict(zip(told.outputs.headings, told.outputs.rows[0], strict=True))["missing"] == "1"
    assert told.everywhere.startswith("No error was measured")


@pytest.mark.parametrize("error", [0.5, 1e-2, 1e-4, 1e-12])
def test_one_scheme_and_step_for_every_variant_is_what_a_search_by_hand_finds(result, error):
    found = mprk.cheapest(result, error).attrs["everywhere"]
    worst, cost = result.error.max("problem"), result.operations.sum("problem")
    reached = bool((worst <= error).any())
    key = cost.where(worst <= error) if reached else worst
    best = worst.isel(key.argmin(...))
    expected = (reached, best.scheme.item(), best.steps.item(), best.item())
    assert tuple(found[k] for k in ("reached", "scheme", "steps", "error")) == expected
    assert ("comes closest" in found["text"]) != reached


def test_a_failed_run_rules_a_scheme_out_and_a_variant_without_reference_is_declared(result):
    spoilt = only(result, "plane").copy(deep=True)
    spoilt.status[0, 0, 0] = 2
    spoilt.error[1] = spoilt.reference_error[1] = np.nan
    found = mprk.cheapest(spoilt, 0.5).attrs["everywhere"]
    assert (found["scheme"], found["steps"]) != ("MPE", 16)
    assert "all 5 variants that a reference can judge (1 left out)" in found["text"]


def drawn(spec):
    layers = (layer for panel in spec.get("concat", [spec]) for layer in panel["layer"])
    return [row for layer in layers for row in layer["data"]["values"] if "problem" in row]


@pytest.mark.parametrize(("name", "panels"), [("line", 1), ("plane", 2), ("dots", 2), ("cloud", 3)])
def test_a_scan_draws_every_variant_with_its_own_value(result, name, panels):
    part = only(result, name)
    spec = plot(part, "scan", Limits(), "left")
    assert len(spec.get("concat", [spec])) == panels
    rows = drawn(spec)
    assert len({(row["problem"], row["scheme"]) for row in rows}) == 2 * part.sizes["problem"]
    for row in rows:
        run = part.sel({key: row[key] for key in ("problem", "scheme", "steps")})
        assert (row["value"], row["steps"]) == (run.output_left, 256)
        assert name == "cloud" or row.get("p", row["x"]) == run.param_beta
    assert b"<svg" in render(spec, "svg")


def test_outputs_are_metrics_of_curves_and_a_scan_needs_a_sweep(result):
    rows = drawn(plot(only(result, "line(beta=1)"), "convergence", Limits(), "output_left"))
    assert rows[0]["output_left"] == pytest.approx((1 + 1 / 16) ** -16)
    with pytest.raises(mprk.InputError, match="needs a problem with a swept parameter"):
        plot(only(result, "linear"), "scan", Limits())


def test_a_large_scan_is_thinned_but_keeps_its_extremes_and_says_so():
    many = {"linspace": [0.1, 2, 5001]}
    problems = [decay("line", many), decay("plane", many, {"geomspace": [1, 100, 9]})]
    result = compute({"problems": problems, "schemes": "MPE", "steps": 2, "reference": False})
    result.output_left[2501] = 7
    result.output_left[40] = np.nan
    line = plot(result, "scan", Limits())
    assert max(row["value"] or 0 for row in drawn(line)) == 7
    assert line["title"]["subtitle"][1:] == [
        "No value in 1 run.",
        "Select a problem to see plane.",
        "The highs and lows of 5,001 variants are drawn.",
    ]
    plane = plot(only(result, "plane"), "scan", Limits())
    assert "of 45,009 variants are drawn" in plane["title"]["subtitle"][-1]
    assert all(r["x"] < r["p"] < r["x2"] and r["y"] < r["q"] < r["y2"] for r in drawn(plane))
