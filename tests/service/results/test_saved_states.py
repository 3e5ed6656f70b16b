"""`save` keeps what `at` gives, and changes nothing else."""

import csv
import io
import json

import numpy as np
import pytest

from mprk_service import InputError, problem_view
from mprk_service.limits import Limits
from mprk_service.presentation.charts.plot import plot
from mprk_service.results.result_file import result_bytes
from mprk_service.results.tables import csv_chunks, json_chunks
from mprk_service.running import plan
from mprk_service.study.study import load_study
from tests.helpers import assert_same_bits, compute, compute_file

TIMES = [0, 0.01, 0.02, 0.3, 1, 1.234, 2]
DOSED = {
    "name": "dosed",
    "parameters": {"k": [1, 2, 3]},
    "species": {"A": 1, "B": 0},
    "flows": {"A -> B": "k * A"},
    "events": [{"at": 0.3, "set": {"A": "A + 1"}}, {"at": 2, "set": {"A": "A + 1"}}],
    "t_span": [0, 2],
}
STUDY = {"problems": [DOSED], "schemes": ["MPRK43II(1/2)", "RODAS4mp"], "save": {"times": TIMES}}


def true_a(k):
    t = np.array(TIMES)
    return sum(np.where(t >= dose, np.exp(-np.outer(k, t - dose)), 0) for dose in (0, 0.3, 2))


def test_the_states_are_those_of_at():
    outputs = {f"a{i}": f"at(A, {t})" for i, t in enumerate(TIMES)}
    study = STUDY | {"problems": [DOSED | {"outputs": outputs}], "steps": [3, 20]}
    result = compute(study | {"schemes": ["MPRK43II(1/2)", "MPLM(3)"], "steps": 20})
    for each in (
        result,
        compute(study),
        compute(STUDY | {"problems": study["problems"], "rtol": 1e-3}),
    ):
        expected = np.stack([each[f"output_{name}"] for name in outputs], axis=-1)
        np.testing.assert_allclose(each.state.sel(species="A"), expected, rtol=1e-13)


@pytest.mark.parametrize("stepping", [{"steps": [100, 400]}, {"rtol": [1e-6, 1e-8]}], ids=str)
def test_saving_changes_no_run_and_follows_the_closed_form(stepping):
    result, plain = compute(STUDY | stepping), compute(STUDY | stepping | {"save": None})
    assert_same_bits(result[list(plain.data_vars)], plain[list(plain.data_vars)])
    assert result.reference_state.dims == ("problem", "time", "species")
    true = true_a([1, 2, 3])
    np.testing.assert_allclose(result.reference_state.sel(species="A"), true, rtol=1e-11)
    np.testing.assert_allclose(result.state[:, 1, 1, :, 0], true, rtol=1e-6)


def test_small_tiles_give_the_same_bits(monkeypatch):
    study = STUDY | {"rtol": [1e-2, 1e-3]}
    whole = compute(study)
    monkeypatch.setattr(plan, "_TILE_VALUES", 30)
    assert [b.stop - b.start for b in plan.blocks(load_study(study))] == [1, 1, 1]
    assert_same_bits(compute(study), whole)


def test_problems_have_nan_where_they_lack_a_time_or_a_species():
    short = {"name": "short", "species": {"C": 1}, "flows": {"C ->": "C"}, "t_span": [0, 1]}
    save = {"times": [1, 2], "species": ["C", "B"]}
    result = compute(problems=[DOSED, short, "linear"], schemes=["MPE"], steps=4, save=save)
    assert result.species.values.tolist() == ["B", "C"]
    for known in (result.state[:, 0, 0].notnull(), result.reference_state.notnull()):
        assert known[2:].values.reshape(3, 4).tolist() == [[1, 0, 1, 0], [0, 1, 0, 0], [0] * 4]


def test_tables_views_and_the_estimate_of_room_hold_the_states(tmp_path):
    result = compute(STUDY | {"steps": 8})
    rows = list(csv.DictReader(io.StringIO(b"".join(csv_chunks(result)).decode())))
    assert len(rows) == result.status.size
    assert float(rows[3]["state[0.3][B]"]) == result.state[1, 1, 0, 3, 1]
    assert float(rows[3]["reference_state[1.0][A]"]) == result.reference_state[1, 4, 0]
    data = json.loads(b"".join(json_chunks(result)))["data_vars"]["state"]["data"]
    np.testing.assert_array_equal(data, result.state)
    view = problem_view(result, "dosed")
    np.testing.assert_array_equal(view.state.sel(k=2), result.state[1])

    large = STUDY | {"steps": 8, "save": {"times": {"linspace": [0, 2, 20_000]}}}
    size = compute_file(large, tmp_path / "large.nc").stat().st_size
    assert result_bytes(load_study(large)) == pytest.approx(size, rel=0.1)


def test_a_band_shows_the_median_and_the_quantiles_of_the_variants():
    k = np.linspace(1, 3, 21)
    swept = DOSED | {"parameters": {"k": k.tolist()}}
    spec = plot(
        compute(STUDY | {"problems": [swept], "steps": 200}), "band", Limits(), species=["A"]
    )
    rows = spec["concat"][0]["layer"][0]["data"]["values"]
    for name, share in (("5%", 0.05), ("median", 0.5), ("reference", 0.5)):
        expected = np.quantile(true_a(k), share, axis=0)
        assert [row[name] for row in rows] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("save", "words"),
    [
        ({"times": [1, 3]}, "save.times: 3 is outside the time span from 0 to 2"),
        ({"times": 1, "species": "C"}, "save.species: 'C' is not a species"),
        ({"species": "A"}, "save.times: is missing"),
        ([1, 2], "save: must be a mapping"),
        ({"times": {"linspace": [0, 2, 1_500_000]}}, "save: past the limit"),
    ],
)
def test_faults_name_their_field(save, words):
    with pytest.raises(InputError, match=words):
        load_study(STUDY | {"steps": [4, 8], "save": save})
