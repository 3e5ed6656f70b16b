import numpy as np
import pytest

import mprk_service as mprk
from mprk_service.schemes.catalogue import FAMILIES
from tests.helpers import EXAMPLES, FORCED, MEMBERS, compute, path_of

ADAPTIVE = [member for member in MEMBERS if FAMILIES[member.split("(")[0]].adaptive]


def test_stiff_problems_finish_and_converge():
    result = compute(EXAMPLES / "adaptive.yaml")
    assert (result.status == 0).all()
    assert (result.min_value >= 0).all()
    assert (result.error_max.isel(rtol=-1) < result.error_max.isel(rtol=0) / 10).all()
    errors = result.error_end
    assert (errors.isel(rtol=-1) < errors.isel(rtol=0) / 100).all()
    assert (errors.diff("rtol") < 0).all()
    assert (errors.sel(problem="stratosphere") < 3 * result.rtol).all()
    far_off = errors > 1000 * result.rtol
    assert far_off.sum() == far_off.sel(problem="bertolazzi").sum() == 1
    assert "bertolazzi with MPRK43I(1, 0.5) at rtol = 1e-07 is" in result.message
    assert "off on the way" in result.message


def test_a_small_atol_controls_the_stratospheres_trace_species():
    schemes = ["MPRK43I(1, 1/2)", "MPRK43II(1/2)"]
    result = compute(problems="stratosphere", schemes=schemes, rtol=[1e-2, 1e-5], atol=1)
    assert (result.error_end < result.rtol).all()


@pytest.mark.parametrize("scheme", ADAPTIVE)
def test_the_error_follows_the_tolerance(scheme):
    result = compute(problems=[FORCED], schemes=[scheme], rtol=[1e-7, 1e-9]).squeeze()
    assert (result.error_end < 10 * result.rtol).all()
    assert result.observed_order[1] == pytest.approx(result.order.item(), abs=0.7)


@pytest.mark.parametrize("scheme", ADAPTIVE)
def test_from_exact_zeros(scheme):
    """At theta = 0.5 the estimate of MPRK22ncs(1) vanishes."""
    problem = {"name": "two_state", "parameters": {"theta": [0.3, 0.5], "eps": [0, 1e-30, 1e-3]}}
    result = compute(problems=[problem], schemes=[scheme], rtol=1e-5)
    assert (result.error_end < 1e-4).all()


@pytest.mark.parametrize("scheme", ADAPTIVE)
def test_a_source_that_depends_on_time_alone(scheme):
    """Here the estimates of MPRK43II and MPDeC vanish: all their stages agree."""
    problem = {"species": {"x": 1}, "flows": {"-> x": "(t / 10)^12"}, "t_span": [0, 20]}
    end = path_of(problem, scheme, rtol=1e-6).y[-1, 0]
    assert end == pytest.approx(1 + 10 * 2**13 / 13, rel=2e-5)


def test_the_path_is_the_run_that_the_study_counts():
    result = compute(problems="npzd", schemes="MPRK43I(1, 1/2)", rtol=1e-2).squeeze()
    path = mprk.solve("npzd", "MPRK43I(1, 1/2)", rtol=1e-2)
    assert result.rejected_steps > 0
    assert len(path.t) == result.n_steps + 1
    assert (path.t[0], path.t[-1], path[1:].min()) == (0, 10, result.min_value)
    assert (np.diff(path.t) > 0).all()
    assert result.rate_evaluations == 3 * (result.n_steps + result.rejected_steps)


def test_a_run_over_its_budget():
    result = compute(
        problems="npzd", schemes="MPRK22(1)", rtol=[0.1, 1e-8], max_steps=500
    ).squeeze()
    assert result.status.values.tolist() == [0, 4]
    assert result.n_steps[1] + result.rejected_steps[1] == 500
    assert np.isnan(result.error_end[1])


def test_a_short_pulse_is_not_stepped_over():
    flows = {"-> gut": "exp(-((t - 7.3) / 0.05)^2)", "gut -> blood": "0.4 * gut"}
    problem = {"species": {"gut": 0, "blood": 0}, "flows": flows, "t_span": [0, 12]}
    end = path_of(problem, "MPRK43II(1/2)", rtol=1e-5).y[-1]
    np.testing.assert_allclose(end, [0.01352429839, 0.07509839416], rtol=1e-3)


def test_a_rate_that_turns_negative_ends_the_run_there():
    problem = {"species": {"a": 1, "b": 1}, "flows": {"a -> b": "a * (1 - t)"}, "t_span": [0, 2]}
    with pytest.warns(RuntimeWarning, match="a -> b turned negative"):
        path = mprk.solve(problem, "MPRK22(1)", rtol=1e-4)
    assert path.status == "negative_rate"
    assert path.t[-1] == pytest.approx(1)
