"""A result that was merged by hand is ranked rightly, or refused with the cause."""

from contextlib import suppress

import pandas as pd
import pytest
import xarray as xr

import mprk_service as mprk
from tests.api.test_answer_commands import command
from tests.helpers import compute

WHOLE = {
    "problems": ["linear", "bloom"],
    "schemes": ["MPE", "MPRK22(1)", "MPRK43II(1/2)"],
    "steps": [64, 128, 256],
    "analyses": ["stability"],
}
FIELDS = {"problem": "problems", "scheme": "schemes", "steps": "steps"}
OUTER = {"join": "outer", "data_vars": "all", "coords": "different", "compat": "equals"}


@pytest.fixture(scope="module")
def whole():
    return compute(WHOLE)


def assert_ranked_alike(merged, whole):
    for by in ("steps", "cost"):
        found, expected = mprk.rank(merged, by=by), mprk.rank(whole, by=by)
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6)


def assert_no_command_breaks(merged, folder):
    merged.drop_encoding().to_netcdf(path := folder / "merged.nc")
    assert "Use MPRK" in command("rank", path, "--error", "1%", "--by", "cost")
    command("report", path, "-o", folder / "r.html")
    for ending in ("csv", "json", "nc", "tex"):
        command("convert", path, folder / f"out.{ending}")
    for selection in (["--steps", 256], ["--problem", "bloom"], ["--scheme", "MPRK43II(1/2)"]):
        with suppress(mprk.InputError):
            command("plot", path, "trajectory", "-o", folder / "t.json", *selection)


@pytest.mark.parametrize("dimension", FIELDS)
def test_studies_that_overlap_are_joined(whole, dimension, tmp_path):
    field = FIELDS[dimension]
    parts = [compute(WHOLE | {field: part}) for part in (WHOLE[field][:-1], WHOLE[field])]
    merged = xr.concat(parts, dimension, **OUTER)
    assert_ranked_alike(merged, whole)
    assert_no_command_breaks(merged, tmp_path)


def test_holes_count_as_runs_that_are_missing(whole, tmp_path):
    parts = [whole.isel(scheme=[0], steps=[0, 1]), whole.isel(scheme=[1, 2])]
    merged = xr.concat(parts, "scheme", **OUTER)
    assert merged.status.dtype.kind == "f"
    with pytest.warns(RuntimeWarning, match="partial.* 4 of 6"):
        assert_ranked_alike(merged, whole.isel(steps=[0, 1]))
    assert_no_command_breaks(merged, tmp_path)


def test_the_attributes_are_not_needed(whole, tmp_path):
    assert_ranked_alike(whole.drop_attrs(), whole)
    assert_no_command_breaks(whole.drop_attrs().assign_attrs(format_version=1), tmp_path)


def test_no_species_gets_the_name_of_another_studys():
    parts = [compute(WHOLE | {"problems": name}) for name in ("linear", "bloom")]
    assert "worst species" in mprk.rank(parts[1]).attrs["verdict"]
    merged = xr.concat(parts, "problem", **OUTER).sel(problem=["bloom"])
    assert "worst species" not in mprk.rank(merged).attrs["verdict"]


def test_what_cannot_be_ranked_is_refused(whole):
    for merged, cause in [
        (xr.concat([whole, whole.assign(error=2 * whole.error)], "scheme", **OUTER), "twice"),
        (xr.concat([whole, whole], "machine", **OUTER), "has runs along 'machine'"),
        (whole.assign_coords(dt=[0.1]), "but has steps and dt"),
        (whole[["error"]], "lacks status"),
        (whole.isel(problem=[]), "has no problem left"),
    ]:
        with pytest.raises(mprk.InputError, match=cause):
            mprk.rank(merged)
