import json
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.limits import Limits
from mprk_service.presentation.charts.plot import KINDS, metrics_for, plot, render
from mprk_service.presentation.report import report
from tests.helpers import compute

HOSTILE = "<script>alert(1)</script>\"'{{7*7}}"


@pytest.fixture(scope="module")
def flu(flu_file):
    return xr.load_dataset(flu_file)


def texts(spec):
    return " | ".join(ElementTree.fromstring(render(spec, "svg")).itertext())


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("convergence", ["number of steps", "order 3", "flu(beta=2)", "MPRK43I(1, 0.5)"]),
        ("work-precision", ["Work and precision", "error"]),
        ("map", ["α", "β", "Kopecz and Meister", "best: (0.5, 0.67)"]),
        ("trajectory", ["time", "S", "Lines: the reference"]),
    ],
)
def test_each_kind_is_labelled_in_each_format(flu, kind, expected):
    spec = plot(flu, kind, Limits())
    drawn = texts(spec)
    assert all(text in drawn for text in expected)
    assert render(spec, "png").startswith(b"\x89PNG")
    assert render(spec, "pdf").startswith(b"%PDF")


def test_a_map_shows_each_feasible_members_value_at_its_place(flu):
    part = flu.isel(problem=[0], steps=[0])
    layers = plot(part, "map", Limits())["layer"]
    cells = next(layer for layer in layers if layer["mark"]["type"] == "rect")["data"]["values"]
    assert len(cells) == ((part.family == "MPRK43I") & (part.status == 0)).sum()
    for cell in cells[::50]:
        member = part.sel(scheme=cell["scheme"])
        assert float(cell["error"]) == pytest.approx(member.error.item(), rel=1e-4)
        assert cell["x"] < member.alpha < cell["x2"]
        assert cell["y"] < member.beta < cell["y2"]


def test_log_axes_only_where_needed():
    for problem, expected in (("robertson", "log"), ("bloom", "linear")):
        spec = plot(compute(problems=problem, schemes="MPE", steps=30), "trajectory", Limits())
        assert [spec["encoding"][axis]["scale"]["type"] for axis in "xy"] == [expected] * 2


@pytest.mark.parametrize(
    "study",
    [
        {"problems": "robertson", "schemes": ["RK3II(1/2)", "RK3I(1, 1/2)"], "steps": 20},
        {
            "problems": "heat(cells=30)",
            "schemes": {"family": "MPDeC", "order": [2, 3]},
            "rtol": [0.1, 0.01],
        },
        {
            "problems": "mapk",
            "schemes": {"family": "SSPMPRK22", "alpha": 0, "beta": [1, 2]},
            "dt": [9, 3],
            "growth": 2,
        },
        {
            "problems": "two_state(eps=0.5)",
            "schemes": "MPRK43I(1, 1/2)",
            "steps": [1, 2],
            "analyses": "stability",
        },
    ],
    ids=["all failed", "adaptive", "one column", "no error"],
)
def test_awkward_results_still_plot(study):
    result = compute(study)
    for kind in KINDS:
        assert texts(plot(result, kind, Limits()))
    for metric in metrics_for(result, "map"):
        assert json.loads(
            render(plot(result, "map", Limits(), metric), "json"), parse_constant=pytest.fail
        )


def test_refusals(flu):
    with pytest.raises(mprk.InputError, match="Did you mean 'oscillation'"):
        plot(flu, "map", Limits(), "oscilation")
    with pytest.raises(mprk.InputError, match=r"analyses: \[stability\]"):
        plot(flu, "map", Limits(), "stiff_damping")
    with pytest.raises(mprk.InputError, match="MPRK_MAX_TRAJECTORY_VALUES"):
        plot(flu, "trajectory", Limits(trajectory_values=10))


def test_a_report_is_self_contained_and_names_stay_text():
    problem = {"name": HOSTILE, "species": {"a": 1}, "flows": {"a ->": "a"}, "t_span": [0, 1]}
    grid = {"family": "MPRK22", "alpha": np.linspace(1, 2, 5)}
    result = compute(name=HOSTILE, problems=[problem], schemes=[grid], steps=[4, 8])
    assert HOSTILE in texts(plot(result, "trajectory", Limits()))
    page = report(result, Limits())
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "{{7*7}}" in page
    assert page.count('src="data:image/') == page.count("src=") == 4
    assert mprk.rank(result).scheme[0] in page
