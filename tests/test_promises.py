"""Programs written for a release keep working, and what a release stored keeps opening."""

import shutil
import subprocess
import sys

import pytest
import xarray as xr

from tests.helpers import DATA, assert_same_bits
from tests.processes import free_port

RELEASES = sorted(DATA.glob("release-*"))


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
        result = server.result(study)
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
