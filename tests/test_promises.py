"""Programs written for a release keep working, and what a release stored keeps opening."""

import json
import shutil
import subprocess
import sys

import pytest
import xarray as xr

from mprk_service.diagnostics.diagnostic import Severity
from mprk_service.diagnostics.notes import from_attributes
from tests.helpers import DATA, assert_same_bits, compute
from tests.processes import free_port

RELEASES = sorted(DATA.glob("release-*"))


def assert_keeps_its_runs_and_message(server, stored):
    """The partial result of a cancelled study is made from its checkpoint."""
    study = f"/studies/{stored['id']}"
    partial = server.result(study, partial=True)
    assert 0 < partial.error.notnull().sum() == stored["done"] < stored["total"]
    assert partial.message == server.status(study)["message"] == stored["message"] != ""
    assert server.http.get(f"{study}/ranking?partial=true").json()["message"] == stored["message"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_program_runs(release, server, processes, tmp_path):
    port = free_port()
    processes.scheduler(port)
    processes.worker(scheduler := f"tcp://127.0.0.1:{port}")
    command = [sys.executable, release / "program.py", server.url, scheduler]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_data_folder_opens_and_goes_on(release, processes, tmp_path):
    shutil.copytree(release / "studies", tmp_path / "mprk-data" / "studies")
    server = processes.server("--workers", 2)
    for folder in (release / "studies").iterdir():
        study = f"/studies/{folder.name}"
        stored = json.loads((folder / "status.json").read_bytes())
        if stored["state"] == "cancelled":
            assert_keeps_its_runs_and_message(server, stored)
            continue
        result = server.result(study)
        assert (
            server.status(study)["message"] == result.attrs.get("message", "") == stored["message"]
        )
        if (folder / "result.nc").exists():
            assert_same_bits(xr.load_dataset(folder / "result.nc"), result)
        else:
            assert (result.status == 0).all()
            assert (result.error.isel(steps=-1) < 1e-8).all()
        ranking = server.http.get(f"{study}/ranking", params={"error": 0.1}).json()
        assert ranking["ranking"][0]["scheme"].startswith("MPRK43")
        assert ranking["cheapest"]
        for kind in ("convergence", "work-precision", "map", "trajectory"):
            assert server.http.get(f"{study}/plots/{kind}.json").status_code == 200


def test_a_data_folder_of_format_1_opens_whole(processes, tmp_path):
    shutil.copytree(DATA / "format-1", tmp_path / "mprk-data")
    damaged = tmp_path / "mprk-data" / "studies" / ("0" * 16)
    damaged.mkdir()
    (damaged / "status.json").write_text("{")
    server = processes.server("--workers", 1)
    studies = {s["name"]: s["links"]["self"] for s in server.http.get("/studies").json()["studies"]}
    assert list(studies) == ["queued", "cancelled", "finished"]
    for name, study in studies.items():
        fresh = compute(server.http.get(f"{study}/request").json())
        stored = server.result(study, partial=name == "cancelled")
        if name == "cancelled":
            assert stored.status.values.ravel().tolist() == [6, 0]
            stored, fresh = stored.isel(steps=1), fresh.isel(steps=1)
        xr.testing.assert_allclose(stored.error, fresh.error, rtol=1e-7)
    assert server.http.get(f"{studies['finished']}/plots/trajectory.svg").status_code == 200


def test_a_checkpoint_of_format_2_opens_whole(processes, tmp_path):
    shutil.copytree(DATA / "format-2", tmp_path / "mprk-data")
    server = processes.server("--workers", 1)
    (path,) = DATA.glob("format-2/studies/*/status.json")
    stored = json.loads(path.read_bytes())
    assert_keeps_its_runs_and_message(server, stored)
    partial = server.result(study := f"/studies/{stored['id']}", partial=True)
    (note,), _ = from_attributes(partial.attrs)
    assert note[:3] == (Severity.REMARK, "order_lost_at_switch", "switching")
    fresh = compute(server.http.get(f"{study}/request").json())
    xr.testing.assert_allclose(partial.error.sel(steps=8), fresh.error.sel(steps=8), rtol=1e-7)
