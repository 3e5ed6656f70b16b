"""Disks that fill, and fail in other ways, under a study."""

import errno
import json
import shutil

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr

from mprk_service.results.netcdf import writing
from tests.helpers import SMALL, assert_same_bits, compute, sweep
from tests.processes import HUNG_SECONDS, SmallDisk, mprk, wait_until

WIDE = sweep(8000, [20_000, 30_000])
"""Enough tasks to be stopped halfway, for a result of 2 MB."""


@pytest.fixture(scope="module")
def wide():
    return compute(WIDE)


@pytest.fixture
def disk(tmp_path):
    with SmallDisk(tmp_path / "disk", 12) as mounted:
        yield mounted


def test_a_server_waits_for_room_and_computes_nothing_twice(disk, processes, gate, wide):
    server = processes.server("--workers", 1, "--data", disk.folder / "data", **gate.environment)
    too_large = server.http.post("/studies", json=sweep(100_000, 2))
    assert (too_large.status_code, "12.6 MB are free" in too_large.text) == (507, True)
    study = server.submit(WIDE)
    saved = server.under_way(study, gate)
    fits_alone = server.http.post("/studies", json=sweep(40_000, 2))
    assert (fits_alone.status_code, "unfinished studies" in fits_alone.text) == (507, True)
    cancelled = server.submit(SMALL)
    disk.fill()
    server.http.post(f"{cancelled}/cancel")
    gate.open()

    server.wait_for_message(study, "Waiting for room")
    assert saved <= server.done_runs(study) < 16_000
    wait_until(lambda: "no room" in server.health()["message"])
    assert server.health()["ready"] is False
    assert server.http.post("/studies", json=SMALL).status_code == 507

    gate.close()
    disk.empty()
    disk.fill(leaving=1_500_000)  # enough for the batches, but not for the result
    gate.open()
    wait_until(lambda: server.done_runs(study) == 16_000)
    server.wait_for_message(study, "Waiting for room")
    disk.empty()
    assert_same_bits(server.result(study), wide)
    assert (server.status(study)["message"], server.metric("mprk_runs_total")) == ("", 16_000)
    wait_until(lambda: server.health()["ready"])
    wait_until(lambda: "cancelled" in (disk.folder / f"data{cancelled}/status.json").read_text())
    assert "Traceback" not in server.process.log.read_text()


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs limits on other processes")
def test_a_quota_and_a_damaged_batch_hold_up_only_their_study(processes, wide):
    server = processes.server("--workers", 1, MPRK_MAX_QUEUE="2")

    def allow(size):
        server.process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    server.wait_for_workers(1)
    allow(1_500_000)
    study = server.submit(WIDE)
    server.wait_for_message(study, "Waiting for room on the disk (File too large)")
    assert_same_bits(server.result(server.submit(SMALL)), compute(SMALL))
    second = server.submit(WIDE)
    assert "MPRK_MAX_QUEUE" in server.health()["message"]
    server.http.delete(second)
    with (processes.folder / f"mprk-data{study}/checkpoint").open("r+b") as checkpoint:
        checkpoint.seek(5000)
        checkpoint.write(bytes(100))

    allow(10)
    assert server.http.post("/studies", json=SMALL).status_code == 507
    wait_until(lambda: not server.health()["ready"])
    allow(psutil.RLIM_INFINITY)
    assert_same_bits(server.result(study), wide)
    wait_until(lambda: server.health()["ready"])
    server.process.terminate()
    assert server.process.wait(HUNG_SECONDS) == 0


def test_mprk_run_refuses_what_cannot_fit_and_waits_for_room(disk, processes, gate, tmp_path, wide):
    output = disk.folder / "wide.nc"
    (tmp_path / "wide.json").write_text(json.dumps(WIDE))
    disk.fill(leaving=1_000_000)
    refused = mprk("run", "wide.json", "-o", output, "--workers", 1, cwd=tmp_path)
    assert (refused.returncode, "1.0 MB are free" in refused.stderr) == (1, True)
    disk.empty()

    run = processes.start(
        "mprk", "run", "wide.json", "-o", output, "--workers", 1, **gate.environment
    )
    checkpoint = disk.folder / "wide.nc.checkpoint"
    gate.pass_until(lambda: checkpoint.exists() and checkpoint.stat().st_size > 1000)
    disk.fill()
    gate.open()
    wait_until(lambda: "Waiting for room" in run.log.read_text())
    disk.empty()
    assert run.wait(HUNG_SECONDS) == 0
    assert_same_bits(xr.load_dataset(output), wide)


def write_ones(path, meanwhile):
    with writing(path, 4_000_000) as writer:
        writer.define("ones", {"x": 500_000}, "f8", {})
        meanwhile()
        writer.write("ones", (), np.ones(500_000))


def test_a_disk_that_fills_under_the_library_gets_its_room_back(disk):
    with pytest.raises(OSError, match="No space left"):
        write_ones(disk.folder / "r.nc", lambda: disk.fill(leaving=2_000_000))
    disk.empty()
    assert shutil.disk_usage(disk.folder).used < 100_000
    write_ones(disk.folder / "r.nc", lambda: None)
    assert xr.load_dataset(disk.folder / "r.nc").ones.sum() == 500_000


def test_other_errors_are_no_full_disk(tmp_path, monkeypatch):
    def fail(*arguments):
        raise RuntimeError("NetCDF: HDF error")

    with pytest.raises(RuntimeError):
        write_ones(tmp_path / "r.nc", fail)
    monkeypatch.setattr(netCDF4, "Dataset", fail)
    with pytest.raises(OSError, match="HDF error") as caught:
        write_ones(tmp_path / "r.nc", lambda: None)
    assert (caught.value.errno, list(tmp_path.iterdir())) == (errno.EIO, [])
