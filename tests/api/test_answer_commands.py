import html
import json

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import mprk_service as mprk
from mprk_api.cli import app
from tests.helpers import SMALL, compute_file
from tests.processes import mprk as run_mprk


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    study = SMALL | {"schemes": ["MPE", "RK3II(1/2)"], "steps": [4, 200]}
    return compute_file(study, tmp_path_factory.mktemp("result") / "small.nc")


def test_the_terminal_and_the_report_tell_what_python_does(result, tmp_path):
    for flags, options in [
        ([], {}),
        (["--allow-negative"], {"allow_negative": True}),
        (["--require", "lowest_order > 2"], {"require": "lowest_order > 2"}),
    ]:
        words = mprk.rank(xr.load_dataset(result), **options).attrs
        assert ("Use RK3II" in words["recommendation"]) == bool(flags)
        command("report", result, "-o", tmp_path / "r.html", *flags)
        for text in (
            command("rank", result, *flags),
            html.unescape((tmp_path / "r.html").read_text()),
        ):
            assert words["recommendation"] in text
            assert words["verdict"] in text


def test_the_ending_decides_the_format(result, tmp_path):
    whole = xr.load_dataset(result)
    for name in ("r.csv", "r.json", "r.nc"):
        command("convert", result, tmp_path / name, "--steps", 200)
    expected = whole.error.sel(steps=200).values.ravel().tolist()
    assert pd.read_csv(tmp_path / "r.csv", dtype=str).error.map(float).tolist() == expected
    again = xr.Dataset.from_dict(json.loads((tmp_path / "r.json").read_text()))
    for part in (again, xr.load_dataset(tmp_path / "r.nc")):
        assert part.error.values.ravel().tolist() == expected
    for arguments in (
        ["convert", result, tmp_path / "r.xlsx"],
        ["convert", result, result],
        ["report", result, "-o", tmp_path / "r.pdf"],
        ["run", result, "-o", tmp_path / "r.png"],
    ):
        with pytest.raises(mprk.InputError, match="output: "):
            command(*arguments)
    assert run_mprk("run", result, "-o", tmp_path / "run.csv", "--workers", 1).returncode == 0
    assert len(pd.read_csv(tmp_path / "run.csv")) == 4
    assert {path.name for path in tmp_path.iterdir()} == {"r.csv", "r.json", "r.nc", "run.csv"}
