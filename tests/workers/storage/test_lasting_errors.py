"""Errors that waiting cannot cure end a command, and lose nothing. Windows has most of them."""

import errno
import json
import shutil
import sys
from contextlib import closing

import netCDF4
import pytest
import xarray as xr

from mprk_service.files import InUseError, move
from mprk_service.results.netcdf import load_result
from mprk_service.study.study import load_study
from mprk_workers import run, run_study, tuning
from mprk_workers.dispatch.task_source import Job
from mprk_workers.storage import data_folder
from mprk_workers.storage.checkpoint import Checkpoint
from mprk_workers.storage.data_folder import Store
from mprk_workers.storage.disk_room import can_be_mended
from tests.helpers import SMALL, assert_same_bits, compute, drain
from tests.processes import HUNG_SECONDS, mprk, wait_until

windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds on to open files")


def test_without_an_output_nothing_is_said_to_be_kept(monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("mprk_service.results.result_file.write_result", refuse)
    with pytest.raises(PermissionError) as caught:
        run_study(SMALL, workers=1)
    assert not caught.value.__notes__


def test_a_result_that_cannot_be_saved_ends_the_run_which_then_resumes(processes, gate, tmp_path):
    """It happens in a folder, and to a file, whose names the NetCDF library misreads on Windows."""
    (folder := tmp_path / "Jürgen").mkdir()
    (folder / "übung.json").write_text(json.dumps(SMALL), encoding="ascii")
    output = folder / "übung.nc"
    command = "run", folder / "übung.json", "-o", output, "--workers", 1
    first = processes.start("mprk", *command, **gate.environment)
    wait_until((folder / "übung.nc.checkpoint").exists)
    output.mkdir()
    gate.open()
    assert first.wait(HUNG_SECONDS) == 1
    *_, cause, advice = first.log.read_text(encoding="utf-8").splitlines()
    assert (cause[:7], cause.endswith(str(output))) == ("error: ", True)
    assert advice == f"The finished runs are kept in {output}.checkpoint. Run it again to resume."

    output.rmdir()
    second = mprk(*command)
    assert (second.returncode, second.stderr[:25]) == (0, "Resuming: 2 of 2 runs are")
    assert_same_bits(load_result(output), compute(SMALL))
    assert {file.name for file in folder.iterdir()} == {"übung.json", "übung.nc"}


@windows
def test_a_run_whose_output_is_open_is_refused_before_its_work(tmp_path, flu_file):
    (tmp_path / "r.nc").write_bytes(before := flu_file.read_bytes())
    with xr.open_dataset(tmp_path / "r.nc"):
        done = mprk("run", flu_file, "-o", "r.nc", cwd=tmp_path)
    assert (done.returncode, "open in another program" in done.stderr) == (1, True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


@pytest.fixture
def checkpoint(tmp_path):
    with closing(Checkpoint(tmp_path / "checkpoint", load_study(SMALL))) as opened:
        yield opened


def failing(error):
    def fail(*arguments):
        raise error

    return fail


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS, errno.EINVAL])
def test_only_a_server_waits_for_what_a_person_must_mend(code, checkpoint, monkeypatch):
    monkeypatch.setattr(checkpoint, "append", failing(OSError(code, "the cause")))
    with pytest.raises(OSError, match="the cause"):
        drain(Job(load_study(SMALL), checkpoint))
    job = Job(load_study(SMALL), checkpoint, waits_for=can_be_mended)
    drain(job)
    assert "the cause" in job.trouble


def test_a_failure_of_the_library_on_a_sound_disk_is_not_waited_for(
    checkpoint, monkeypatch, tmp_path
):
    drain(Job(study := load_study(SMALL), checkpoint))
    monkeypatch.setattr(netCDF4, "Dataset", failing(RuntimeError("NetCDF: HDF error")))
    with pytest.raises(OSError, match="HDF error"):
        run._write_until_saved(tmp_path / "r.nc", study, checkpoint, report=pytest.fail)


def test_a_search_whose_output_fails_keeps_its_runs(tmp_path):
    def search():
        with tuning._generations_beside(tmp_path / "r.nc") as folder:
            (folder / "first.checkpoint").touch()
            (tmp_path / "gone" / "r.nc").touch()

    with pytest.raises(FileNotFoundError) as caught:
        search()
    assert f"kept in {tmp_path / 'r.nc.generations'}. Run it again" in caught.value.__notes__[0]
    assert (tmp_path / "r.nc.generations" / "first.checkpoint").exists()


def test_a_study_with_crlf_is_stored_as_it_came(tmp_path):
    with closing(Store(tmp_path)) as store:
        id = store.create("s", 1, "{}", "a: 1\r\nb: ü\r\n").id
        assert store.path(id, "study.txt").read_bytes() == "a: 1\r\nb: ü\r\n".encode()
        assert store.written(id) == "a: 1\nb: ü\n"


def hold_folders(patch):
    """As Windows does while a file in them is open. Wine lets them move."""

    def move_only_files(source, target):
        if source.is_dir():
            raise InUseError
        move(source, target)

    patch.setattr(data_folder, "move", move_only_files)
    patch.setattr(shutil, "rmtree", lambda path, ignore_errors=False: ignore_errors or path.rmdir())


@pytest.mark.parametrize("held", [False, True])
def test_a_study_is_deleted_while_a_download_reads_it(tmp_path, monkeypatch, held):
    with closing(Store(tmp_path)) as store:
        kept, deleted = (store.create(name, 1, "{}", None).id for name in "ab")
        with (
            store.path(deleted, "request.json").open("rb") as download,
            monkeypatch.context() as patch,
        ):
            if held:
                hold_folders(patch)
            store.delete(deleted)
            assert download.read() == b"{}"
            assert [record.id for record in store.records()] == [kept]
    with closing(Store(tmp_path)) as store:
        assert [record.id for record in store.records()] == [kept]
        assert [folder.name for folder in (tmp_path / "studies").iterdir()] == [kept]


@windows
def test_a_slow_download_holds_up_neither_a_partial_result_nor_a_deletion(
    processes, gate, long_study
):
    server = processes.server("--workers", 1, "--data", "Jürgen", **gate.environment)
    study = server.submit(long_study)
    first = server.result(study, partial=True)
    with (processes.folder / f"Jürgen{study}/partial.nc").open("rb"):
        server.under_way(study, gate)
        assert_same_bits(server.result(study, partial=True), first)
        assert server.http.delete(study).status_code == 204
    assert server.http.get(study).status_code == 404
    assert "Traceback" not in server.process.log.read_text(encoding="utf-8")
