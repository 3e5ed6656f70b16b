"""What the plots must show of hard results."""

import numpy as np
import pytest

import mprk_service as mprk
from mprk_service.limits import Limits
from mprk_service.presentation.charts.plot import plot
from tests.helpers import compute
from tests.service.presentation.test_answers import seir  # noqa: F401
from tests.service.presentation.test_charts import texts


def rows(panel, mark):
    layers = (layer for layer in panel["layer"] if layer["mark"]["type"] == mark)
    return [row for layer in layers for row in layer["data"]["values"]]


def test_negative_values_are_drawn(seir):  # noqa: F811
    (panel,) = plot(seir, "convergence", Limits(), "min_value")["concat"]
    least = seir.min_value.min().item()
    assert min(row["min_value"] for row in rows(panel, "point")) == pytest.approx(least)
    assert panel["encoding"]["y"]["scale"]["domain"][0] < least < 0


def test_guide_labels_are_apart_and_ticks_are_the_step_sizes():
    steps = [10, 14, 20, 28, 40, 57, 80, 113, 160]
    schemes = ["MPRK22(1)", "MPRK43II(1/2)", "MPDeC(4)", "MPDeC(5)"]
    spec = plot(
        compute(problems="robertson", schemes=schemes, steps=steps), "convergence", Limits()
    )
    (panel,) = spec["concat"]
    low, high = np.log(panel["encoding"]["y"]["scale"]["domain"])
    heights = np.log([row["error"] for row in rows(panel, "text")]) - low
    assert len(heights) == 4
    assert np.diff(np.sort(heights * panel["height"] / (high - low))).min() > 11
    assert {row["x"] for row in rows(panel, "text")} == {160}
    assert set(map(str, steps)) <= set(texts(spec).split(" | "))


def test_many_variants_are_a_band_with_the_worst_named():
    problem = {"name": "two_state", "parameters": {"eps": np.geomspace(0.1, 1e-12, 33)}}
    result = compute(problems=[problem, "linear"], schemes="MPRK43I(2, 1/2)", steps=[8, 16])
    variants, linear = plot(result, "convergence", Limits())["concat"]
    errors = result.error.isel(problem=slice(33), scheme=0)
    assert [row["high"] for row in rows(variants, "area")] == errors.max("problem").values.tolist()
    assert errors.sel(steps=16).idxmax().item() in " ".join(variants["title"]["subtitle"])
    assert linear["title"]["text"] == "linear"


def test_work_is_operations_where_all_runs_have_them(seir):  # noqa: F811
    def work(result):
        (panel,) = plot(result, "work-precision", Limits())["concat"]
        return panel["encoding"]["x"]["title"], max(row["x"] for row in rows(panel, "point"))

    counted = seir.assign(operations=7.0 * seir.n_steps)
    assert work(counted) == ("arithmetic operations", 7 * 560)
    resumed = counted.assign(operations=counted.operations.where(counted["dt"] < 5))
    for old in (resumed, counted.drop_vars("operations")):
        assert work(old) == ("rate evaluations + linear solves", 7 * 560)


def test_a_map_says_what_it_needs(seir):  # noqa: F811
    assert "needs a grid" in texts(plot(seir, "map", Limits()))
    with pytest.raises(mprk.InputError, match="needs a grid"):
        plot(seir.sel(scheme=["MPE"]), "map", Limits())


def test_a_trajectory_of_many_species_and_schemes():
    result = compute(problems="heat(cells=100)", schemes=["MPE", "MPRK22(1)"], steps=4)
    spec = plot(result, "trajectory", Limits())
    assert len({row["species"] for row in rows(spec, "line")}) == 100
    legend = [text for text in texts(spec).split(" | ") if text[0] == "u" and text[1:].isdigit()]
    assert legend == sorted(legend, key=lambda name: int(name[1:]))
    assert 7 <= len(legend) <= 8
    spec = plot(result, "trajectory", Limits(), species=["u9, u2"], scale="log", all_schemes=True)
    axes = [panel["encoding"]["y"] for panel in spec["concat"]]
    assert [(y["title"], y["scale"]["type"]) for y in axes] == [("u2", "log"), ("u9", "log")]
    assert {row["run"] for row in rows(spec["concat"][0], "point")} == {"MPE", "MPRK22(1)"}
    with pytest.raises(mprk.InputError, match="Did you mean 'u100'"):
        plot(result, "trajectory", Limits(), species=["u1000"])
