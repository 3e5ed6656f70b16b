import numpy as np
import pytest

from mprk_service import InputError, rank
from mprk_service.limits import Limits
from mprk_service.presentation.charts.plot import plot
from mprk_service.presentation.replay import runs_to_trace, trace_table, traces
from mprk_service.running import batch, single_run
from mprk_service.study.study import load_study
from tests.helpers import SMALL, compute, without_compiling

DOSED = {
    "name": "dosed",
    "parameters": {"k": [0.5, 1, 2], "when": [0.3, 0.5]},
    "species": {"gut": 1, "blood": 0},
    "flows": {"gut -> blood": "k * gut"},
    "events": [{"at": "when", "add": {"gut": 1}}],
    "outputs": {"peak": "max(blood)"},
    "t_span": [0, 1],
}
SWEPT = {"name": "sir", "parameters": {"beta": [1, 2, 3]}, "outputs": {"peak": "max(I)"}}
ERRORS = {"error", "error_max", "error_end", "oscillation", "observed_order", "reference_error"}


@pytest.mark.parametrize(
    "more",
    [
        {"schemes": ["MPRK22(1)", "MPLM(3)"], "steps": [8, 16]},
        {"schemes": "MPRK22(1)", "rtol": 1e-3},
    ],
    ids=["fixed", "adaptive"],
)
def test_only_the_errors_are_missing(monkeypatch, more):
    without_compiling(monkeypatch)
    study = {"problems": [DOSED, SWEPT, "linear"], **more}
    judged = compute(study)
    monkeypatch.delattr(batch, "compute_references")
    result = compute(study | {"reference": False})
    assert not result.attrs.get("message")
    assert list(result.variables) == list(judged.variables)
    for name in result.variables:
        if name == "worst_species":
            assert (result[name] == -1).all()
        elif name in (*ERRORS, "worst_species_size", "worst_species_share"):
            assert result[name].isnull().all(), name
        elif name == "operations":
            assert (result[name] < judged[name]).all()
        else:
            np.testing.assert_array_equal(result[name], judged[name], err_msg=name)


def test_the_ranking_says_that_there_is_nothing_to_rank_errors_by():
    result = compute(SMALL | {"schemes": ["MPE", "MPRK22(1)"], "reference": False})
    table = rank(result)
    assert table.attrs["verdict"] == "No error was measured, since the study says reference: false."
    assert table["error_ratio"].isna().all()


@pytest.mark.parametrize(("word", "wanted"), [("false", False), ("No", False), ("TRUE", True)])
def test_it_is_read_from_yaml(tmp_path, word, wanted):
    path = tmp_path / "study.yaml"
    path.write_text(f"problems: sir\nschemes: MPE\nsteps: 4\nreference: {word}\n")
    assert load_study(path).reference is wanted


@pytest.mark.parametrize("value", ["exact", 1e-6, [False]])
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match=r"reference.*true or false"):
        load_study(SMALL | {"reference": value})


def test_a_trajectory_computes_none(monkeypatch):
    result = compute(SMALL | {"problems": [DOSED], "reference": False})
    monkeypatch.setattr(single_run, "reference_values", None)
    assert "There is no reference" in str(plot(result, "trajectory", Limits())["title"])
    table = b"".join(trace_table(traces(runs_to_trace(result, all_schemes=False), Limits())))
    assert all(row.endswith(b",,") for row in table.splitlines()[1:])
