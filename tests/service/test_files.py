"""Files with any name, and files that another program holds open."""

import errno
import os
import sys
import tempfile
from pathlib import Path

import pytest

from mprk_service.errors import InputError
from mprk_service.files import InUseError, replacing
from mprk_service.reading import netcdf_library
from mprk_service.results.netcdf import load_result, open_result, write_dataset
from mprk_service.results.tables import write_table
from mprk_service.study.study import load_study
from tests.helpers import SMALL, assert_same_bits, compute, compute_file

NAMES = ["Jürgen", "研究 β", "50% #1 [a] & b"]
if sys.platform != "win32":
    NAMES += ["back\\slash"]
if sys.platform == "linux":
    NAMES += [os.fsdecode("Jürgen".encode("latin-1"))]


@pytest.fixture(scope="module")
def small():
    return compute(SMALL)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def assert_is_written_and_read(path, expected):
    path.parent.mkdir()
    compute_file(SMALL, path)
    assert_same_bits(load_result(path), expected)
    assert load_study(path).text == expected.attrs["study"]
    with open_result(path) as result:
        write_dataset(result, copy := path.with_name("copy.nc"))
    assert load_result(copy).error.equals(expected.error)
    kept = {path.name, copy.name, path.with_suffix(".checkpoint").name}
    assert {file.name for file in path.parent.iterdir()} == kept


@pytest.mark.parametrize("name", NAMES, ids=range(len(NAMES)))
def test_a_result_may_have_any_name_in_any_folder(name, tmp_path, small, scratch):
    assert_is_written_and_read(tmp_path / name / f"{name}.nc", small)
    assert not list(scratch.iterdir())


def test_on_a_drive_without_short_names_a_copy_serves(tmp_path, small, scratch, monkeypatch):
    monkeypatch.setattr(netcdf_library, "_short", lambda path: path)
    assert_is_written_and_read(tmp_path / NAMES[-1].replace("b", "ü") / "übung.nc", small)
    assert not list(scratch.iterdir())


def test_where_no_name_serves_the_error_says_what_to_do(tmp_path, monkeypatch):
    (folder := tmp_path / ("Jürgen" if sys.platform == "win32" else "back\\slash")).mkdir()
    (folder / "r.nc").touch()
    monkeypatch.setattr(netcdf_library, "_short", lambda path: path)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with pytest.raises(InputError, match="Set TMPDIR"), open_result(folder / "r.nc"):
        pass


def refuse_as_windows_does(monkeypatch, times):
    refusals, replace = iter(range(times)), Path.replace

    def refusing(source, target):
        if next(refusals, None) is None:
            return replace(source, target)
        error = PermissionError(errno.EACCES, "Access is denied", str(source))
        error.winerror = 5
        raise error

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr("mprk_service.files.time.sleep", lambda seconds: None)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    refuse_as_windows_does(monkeypatch, times=3)
    with replacing(tmp_path / "a") as draft:
        draft.write_bytes(b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]


@pytest.mark.parametrize(("name", "write"), [("r.nc", write_dataset), ("r.csv", write_table)])
def test_a_file_that_stays_open_is_named_and_kept(name, write, tmp_path, small, monkeypatch):
    (path := tmp_path / name).write_bytes(b"old")
    if sys.platform != "win32":
        refuse_as_windows_does(monkeypatch, times=100)
    with path.open("rb"), pytest.raises(InUseError, match="open in another program") as caught:
        write(small, path)
    assert caught.value.filename == str(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_an_error_names_the_file_and_not_its_draft(tmp_path):
    path = tmp_path / "missing" / "a"
    with pytest.raises(FileNotFoundError) as caught, replacing(path) as draft:
        draft.touch()
    assert caught.value.filename == str(path)
