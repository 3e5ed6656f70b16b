import html
import json
import os
import subprocess

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import mprk_service as mprk
from mprk_api.cli import app
from mprk_service.results.result_file import write_result
from mprk_service.study.study import load_study
from mprk_workers.storage.checkpoint import Checkpoint
from tests.helpers import SMALL, compute_file
from tests.processes import BIN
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


def test_the_order_by_cost_is_the_same_everywhere(server, tmp_path):
    study = SMALL | {"schemes": ["MPDeC(10)", "RODAS4mp"], "steps": [2, 4, 8, 16, 32, 64]}
    path = compute_file(study, tmp_path / "dear.nc")
    server.result(address := server.submit(study))
    for by, first in (("steps", "MPDeC(10)"), ("cost", "RODAS4mp")):
        table = command("rank", path, "--by", by).split(f"Ranking at equal {by}:")[1]
        assert f"1 {first}" in " ".join(table.split())
        reply = server.http.get(f"{address}/ranking", params={"by": by}).json()
        assert reply["ranking"][0]["scheme"] == first
    assert server.http.get(f"{address}/ranking?by=time").json()["errors"][0]["field"] == "by"


def test_a_closed_pipe_loses_no_file(result, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    for arguments in (["run", result, "-o", tmp_path / "x.csv", "--workers", "1"], ["schemes"]):
        done = subprocess.run([BIN / "mprk", *arguments], stdout=writer, stderr=writer)
        assert done.returncode == 0
    os.close(writer)
    assert len(pd.read_csv(tmp_path / "x.csv")) == 4
    assert [path.name for path in tmp_path.iterdir()] == ["x.csv"]


def test_a_partial_table_says_so_in_any_selection(tmp_path):
    study = load_study(SMALL)
    checkpoint = Checkpoint(tmp_path / "checkpoint", study)
    write_result(tmp_path / "partial.nc", study, checkpoint, [])
    checkpoint.close()
    command("convert", tmp_path / "partial.nc", tmp_path / "partial.csv", "--steps", 4)
    assert pd.read_csv(tmp_path / "partial.csv").partial.tolist() == [True]
    command("convert", compute_file(SMALL, tmp_path / "whole.nc"), tmp_path / "whole.csv")
    assert "partial" not in pd.read_csv(tmp_path / "whole.csv")
