"""The dataset, its views and selections, and the other programs that open it."""

import io
import json
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.diagnostics.notes import Note, as_attributes, from_attributes
from mprk_service.results.netcdf import slabs, write_dataset
from mprk_service.results.selection import Selectors, open_selection
from mprk_service.results.tables import csv_chunks, json_chunks
from tests.helpers import assert_same_bits, compute, compute_file, need


@pytest.fixture(scope="module")
def flu(flu_file):
    return xr.load_dataset(flu_file)


@pytest.fixture(scope="module")
def odd_file(tmp_path_factory):
    problem = {"name": '=1+1, "β"', "parameters": {"λ": [1, 2]}, "species": {"a": 1}}
    problem |= {"flows": {"a ->": "λ * a"}, "t_span": [0, 1]}
    study = {
        "name": "Größe",
        "problems": [problem],
        "schemes": ["MPE", "MPRK43I(1, 1/2)"],
        "steps": [4, 8],
    }
    return compute_file(
        study | {"analyses": ["stability"]}, tmp_path_factory.mktemp("odd") / "r.nc"
    )


def test_the_layout(flu):
    assert flu.error.dims == ("problem", "scheme", "steps")
    assert flu.reference_error.dims == ("problem", "steps")
    assert flu.error.sel(problem="flu(beta=2)", scheme="MPRK43I(1, 0.5)", steps=64).shape == ()
    assert flu.scheme[:3].values.tolist() == [
        "MPRK43I(1, 0.5)",
        "MPRK43I(0.5, 0.25)",
        "MPRK43I(0.5, 0.26)",
    ]
    assert flu.indexes["scheme"].is_unique
    assert {"family", "order", "alpha", "beta", "gamma", "param_beta", "param_gamma"} < set(
        flu.coords
    )
    assert all(variable.attrs["long_name"] for variable in flu.variables.values())
    assert flu.status.flag_meanings == "ok infeasible not_finite negative_rate step_limit failed"
    assert flu.status.flag_values.tolist() == [0, 1, 2, 3, 4, 5]
    assert ((flu.status == 1) == flu.error.isnull()).all()
    assert json.loads(flu.study)["steps"] == [32, 64, 128]
    assert (flu.format_version, flu.mprk_service_version) == (1, mprk.__version__)


def test_a_result_carries_its_study(odd_file):
    assert_same_bits(compute(odd_file), xr.load_dataset(odd_file))


def test_the_view_of_a_family(flu):
    view = mprk.family_view(flu, "mprk43i")
    assert dict(view.error.sizes) == {"problem": 3, "alpha": 61, "beta": 51, "steps": 3}
    for alpha, beta in ((1, 0.5), (0.525, 0.7)):
        member = flu.error.sel(scheme=f"MPRK43I({alpha}, {beta})")
        np.testing.assert_array_equal(view.error.sel(alpha=alpha, beta=beta), member)
    assert mprk.family_view(flu.sel(steps=64), "MPRK43II").error.dims == ("problem", "gamma")


def test_views_with_holes_an_order_or_no_parameter():
    result = compute(
        problems="linear",
        schemes=["MPRK43I(1, 1/2)", "MPE", "MPRK43I(2, 0.6)", "MPDeC(3)", "MPDeC(2)"],
        steps=4,
    )
    assert mprk.family_view(result, "MPRK43I").status.squeeze().values.tolist() == [[0, 6], [6, 0]]
    assert mprk.family_view(result, "MPDeC").order.values.tolist() == [2, 3]
    assert mprk.family_view(result, "MPE").error.dims == ("problem", "steps")
    with pytest.raises(mprk.InputError, match="has no PE"):
        mprk.family_view(result, "PE")


def test_a_selection_takes_any_spelling_and_survives_writing(flu_file, flu, tmp_path):
    wanted = {
        "problem": ["FLU(beta=3/2)", "flu(beta=3)"],
        "scheme": ["mprk43i(1,.5)", "MPRK43II(gamma=1/2)"],
        "steps": ["6.4e1"],
    }
    with open_selection(flu_file, Selectors(wanted)) as part:
        write_dataset(part, tmp_path / "part.nc")
    expected = flu.isel(problem=[0, 2]).sel(scheme=["MPRK43I(1, 0.5)", "MPRK43II(0.5)"], steps=[64])
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "part.nc"), expected)


@pytest.mark.parametrize("most", [1, 3, 7, 20, 1000])
def test_slabs_follow_each_other(most):
    array = np.arange(60).reshape(3, 4, 5)
    pieces = [array[region].ravel() for region in slabs(array.shape, most)]
    assert max(map(len, pieces)) <= most
    assert np.concatenate(pieces).tolist() == list(range(60))


def test_csv_is_tidy_and_exact(flu):
    table = pd.read_csv(
        io.BytesIO(b"".join(csv_chunks(flu))), converters={"error": lambda x: float(x or "nan")}
    )
    assert table.columns[:3].tolist() == ["problem", "scheme", "steps"]
    np.testing.assert_array_equal(table.error, flu.error.values.ravel())
    assert table.scheme[::3].tolist() == flu.scheme.values.tolist() * 3
    assert set(table.status) == {"ok", "infeasible"}


def test_a_formula_in_a_name_stays_text(odd_file):
    content = b"".join(csv_chunks(xr.load_dataset(odd_file)))
    assert content.startswith("problem,".encode("utf-8-sig"))
    table = pd.read_csv(io.BytesIO(content))
    assert table.problem[0] == '\'=1+1, "β"(λ=1)'


def test_json_has_neither_nan_nor_infinity(odd_file):
    result = xr.load_dataset(odd_file)
    content = json.loads(b"".join(json_chunks(result)), parse_constant=pytest.fail)
    assert content["data_vars"]["observed_order"]["data"][0][0][0] is None
    assert content["data_vars"]["stability_limit"]["data"][0] == "Infinity"
    np.testing.assert_array_equal(xr.Dataset.from_dict(content).error, result.error)


NOTES = [Note(5, "switch", f"β{i:03}", 'In "β", a rate switches. ' * 12) for i in range(300)]


@pytest.fixture(scope="module")
def noted_file(odd_file, tmp_path_factory):
    """Its attribute `diagnostics` is longer than the 64 KiB that HDF5 holds in a header."""
    path = tmp_path_factory.mktemp("noted") / "r.nc"
    write_dataset(xr.load_dataset(odd_file).assign_attrs(as_attributes(NOTES)), path)
    assert len(xr.load_dataset(path).attrs["diagnostics"]) > 2**16
    return path


def test_notes_survive_selections_views_and_json(noted_file, tmp_path):
    with open_selection(noted_file, Selectors({"steps": ["8"]}, "MPRK43I")) as part:
        write_dataset(part, tmp_path / "part.nc")
    part = xr.load_dataset(tmp_path / "part.nc")
    for copy in (
        part,
        xr.load_dataset(tmp_path / "part.nc", engine="h5netcdf"),
        mprk.family_view(part, "MPRK43I"),
        mprk.problem_view(part, '=1+1, "β"'),
        xr.Dataset.from_dict(json.loads(b"".join(json_chunks(part)))),
    ):
        assert from_attributes(copy.attrs) == (NOTES[:200], 100)


def test_the_view_of_a_family_without_parameters_has_its_stability(odd_file):
    result = xr.load_dataset(odd_file)
    view = mprk.family_view(result, "MPE")
    assert view.stiff_damping.shape == ()
    assert view.stiff_damping.item() == result.stiff_damping.sel(scheme="MPE").item()


def test_both_engines_of_xarray(odd_file):
    first, second = (xr.load_dataset(odd_file, engine=engine) for engine in ("netcdf4", "h5netcdf"))
    xr.testing.assert_equal(first.reset_coords(), second.reset_coords())
    assert first.problem[0] == '=1+1, "β"(λ=1)'
    assert first.attrs["name"] == "Größe"


R = """library(ncdf4); f <- nc_open("r.nc"); print(ncvar_get(f, "scheme")[2])
cat(sprintf("%.6e", ncvar_get(f, "error")[2, 2, 1]))"""
OCTAVE = """pkg load netcdf; ncinfo("r.nc"); disp(ncread("r.nc", "scheme")(:, 2)')
printf("%.6e", ncread("r.nc", "error")(2, 2, 1))"""


@pytest.mark.parametrize(
    "command",
    [["ncdump", "-p", "7,7", "r.nc"], ["Rscript", "-e", R], ["octave-cli", "--eval", OCTAVE]],
    ids=lambda command: command[0],
)
@pytest.mark.parametrize("file", ["odd_file", "noted_file"])
def test_other_programs_read_values_and_labels(file, command, request):
    need(command[0])
    path = request.getfixturevalue(file)
    output = subprocess.run(
        command, cwd=path.parent, capture_output=True, check=True
    ).stdout.decode()
    value = xr.load_dataset(path).error[0, 1, 1].item()
    assert "MPRK43I(1, 0.5)" in output
    assert (f"{value:.7g}" if command[0] == "ncdump" else f"{value:.6e}") in output
    assert "string " not in output
