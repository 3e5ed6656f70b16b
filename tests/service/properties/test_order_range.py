"""An order that holds only for values of some sizes is announced with those sizes."""

import json

import pytest

from mprk_service.schemes.own.built_in import written_families
from mprk_service.study.scheme_checks import size_limits, verified
from mprk_service.study.study import load_study
from tests.helpers import compute
from tests.processes import mprk
from tests.service.schemes.own_families import scheme, third_order


def heun(denominator):
    return scheme(y2="stage(y, R(y), y)", new=f"stage(y, R(y) / 2 + R(y2) / 2, {denominator})")


def entries(family):
    return load_study({"problems": "linear", "schemes": [family], "steps": 1}).schemes.entries


@pytest.mark.parametrize(
    ("family", "order", "within", "outside"),
    [
        (heun("min(y2, 5)"), 2, "below about 5", 0),
        (heun("max(y2, 0.01)"), 2, "above about 0.01", 0),
        (heun("min(max(y2, 1e-20), 1e25)"), 2, "between about 1e-20 and 1e25", 0),
        (heun("y2 * max(1, y2 / 300)"), 2, "below about 300", 0),
        (heun("where(100 < y < 150, y, y2)"), 2, "below about 100", 1),
        (heun("y2 + 1e-12"), 2, "above about 0.0015", 0),
        (third_order(pi="min(y, 40)"), 3, "below about 40", 1),
    ],
)
def test_the_sizes_are_found(family, order, within, outside):
    (group,), (note,) = verified(entries(family)), size_limits(entries(family))
    assert group.order == order
    assert note.text in group.note
    assert (
        f"order {order} only while all values are {within}, and else order {outside}:" in note.text
    )


@pytest.mark.parametrize(
    "denominator",
    [
        "max(y2, y / 2)",
        "y * min(y2 / y, 5)",
        "max(y2, 1e-300)",
        "max(y2, y2 - 1)",
        "exp(log(y2))",
        "y + (y2 - y)^2 / (y2 - y)",
        "y2 + min(y2 - y, 1)^2",  # it depends on the unit, but only in terms of higher order
    ],
)
def test_harmless_formulas_raise_no_alarm(denominator):
    (group,) = verified(entries(heun(denominator)))
    assert (group.order, group.note) == (2, "Its weights allow order 2 at most.")
    assert not size_limits(entries(heun(denominator)))


@pytest.mark.parametrize("name", written_families())
def test_built_in_families_hold_at_every_size(name):
    assert not size_limits(entries(written_families()[name]))


def test_the_member_with_a_bound_is_named():
    family = heun("max(y2, least)") | {"parameters": {"least": [0, 1e-6]}}
    (group,) = verified(entries(family))
    assert "Own(1e-06) has order 2 only while all values are above about 1e-6" in group.note


def test_a_bound_near_1_is_not_passed_off_as_the_whole_truth():
    (group,) = verified(entries(heun("max(y2, 2)")))
    assert "does not converge to the solution. That is for values near 1" in group.note


def test_runs_show_the_order_within_the_bound_only_and_the_study_says_so():
    problem = {
        "parameters": {"start": [4, 40]},
        "species": {"A": "start", "B": 1},
        "flows": {"A -> B": "A"},
        "t_span": [0, 1],
    }
    result = compute(problems=[problem], schemes=[heun("min(y2, 5)")], steps=[500, 1000])
    assert result.observed_order[:, 0, -1].values == pytest.approx([2, 0], abs=0.05)
    assert "Own has order 2 only while all values are below about 5" in result.message
    assert "order_depends_on_size" in result.diagnostics


def test_the_command_and_the_dry_run_say_so(tmp_path, server):
    family, warning = heun("max(y2, 0.01)"), "order 2 only while all values are above about 0.01"
    (tmp_path / "own.json").write_text(json.dumps(family))
    assert warning in mprk("schemes", tmp_path / "own.json").stdout
    study = {"problems": "bloom", "schemes": [family], "steps": 4}
    (group,) = server.http.post("/studies?dry_run=true", json=study).json()["verified"]
    assert warning in group["note"]
    assert warning in group["text"]
