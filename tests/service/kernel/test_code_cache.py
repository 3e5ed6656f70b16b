import ctypes
import os
import subprocess
import sys
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import pytest

import mprk_service
from mprk_service import disk_cache
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.kernel import kernel as kernel_module
from mprk_service.kernel import machine
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import NotCachedError, compile_once, only_from_cache
from tests.processes import mprk

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs owners and modes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MPRK_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def entries(folder):
    return set(folder.rglob("*.mprk-cache"))


def returning(number):
    """What a function returns that was compiled to return this number."""
    code = compile_once(f"define i32 @f() {{ ret i32 {number} }}", "f")
    return ctypes.CFUNCTYPE(ctypes.c_int32)(code.address)()


def is_cached(number):
    try:
        with only_from_cache():
            assert returning(number) == number
    except NotCachedError:
        return False
    return True


def test_code_is_compiled_once():
    assert not is_cached(1)
    assert returning(1) == 1
    assert is_cached(1)
    assert not is_cached(2)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (mprk_service, "__version__", "99"),
        (machine.llvmlite, "__version__", "99"),
        (machine.llvm, "llvm_version_info", (99, 0, 0)),
        (machine, "host", lambda host=machine.host: replace(host(), name="another")),
        (machine, "host", lambda host=machine.host: replace(host(), features="")),
    ],
)
def test_another_version_or_processor_has_other_entries(monkeypatch, owner, name, value):
    returning(1)
    monkeypatch.setattr(owner, name, value)
    assert not is_cached(1)


DAMAGES = {
    "emptied": lambda own, other: b"",
    "truncated": lambda own, other: own[:-1],
    "extended": lambda own, other: own + b"\0",
    "garbled": lambda own, other: own[:100] + bytes([own[100] ^ 1]) + own[101:],
    "swapped": lambda own, other: other,
    "swapped behind its checksum": lambda own, other: own[:32] + other[32:],
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_entry_is_compiled_again(folder, damage):
    returning(1)
    (own,) = entries(folder)
    returning(2)
    (other,) = entries(folder) - {own}
    own.write_bytes(DAMAGES[damage](own.read_bytes(), other.read_bytes()))
    assert not is_cached(1)
    assert returning(1) == 1
    assert is_cached(1)


@posix
def test_the_folder_is_private_whatever_the_umask(folder):
    before = os.umask(0)
    try:
        returning(1)
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o077 for path in (folder, *folder.rglob("*"))] == [0, 0, 0]


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777, "another owner"])
def test_a_folder_of_others_is_neither_read_nor_written(folder, monkeypatch, caplog, mode):
    returning(1)
    if mode == "another owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        folder.chmod(mode)
    assert not is_cached(1)
    assert returning(2) == 2
    assert len(entries(folder)) == 1
    (warning,) = caplog.messages
    assert f"not kept in {folder}, since another user" in warning


@posix
def test_an_entry_that_others_may_write_is_replaced(folder):
    returning(1)
    entries(folder).pop().chmod(0o666)
    assert not is_cached(1)
    assert returning(1) == 1
    assert is_cached(1)


def test_a_folder_that_cannot_be_made_costs_only_time(folder, caplog):
    folder.write_text("a file")
    assert (returning(1), is_cached(1), caplog.messages) == (1, False, [])


def test_a_failed_write_leaves_nothing_behind(folder):
    returning(1)
    (entry,) = entries(folder)
    entry.unlink()
    entry.mkdir()
    assert returning(1) == 1
    assert entries(folder) == {entry}


@pytest.mark.skipif(sys.platform != "linux", reason="sets XDG_CACHE_HOME")
def test_the_default_is_the_users_cache_folder_and_empty_means_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("MPRK_CACHE", "")
    assert (returning(1), list(tmp_path.iterdir())) == (1, [])
    monkeypatch.delenv("MPRK_CACHE")
    returning(1)
    assert len(entries(tmp_path / "mprk-service")) == 1


def test_the_least_recently_used_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 16 * 3500)  # three entries in each shard
    for age, key in enumerate(("a1", "a2", "a3")):
        disk_cache.store(key, bytes(1000))
        os.utime(folder / "a" / f"{key}.mprk-cache", (age, age))
    foreign = folder / "a" / "thesis.tex"
    foreign.write_bytes(bytes(10_000))
    disk_cache.load("a1")
    disk_cache.store("a4", bytes(1000))
    assert {path.stem for path in entries(folder)} == {"a1", "a3", "a4"}
    for i in range(300):
        disk_cache.store(disk_cache.key_of(str(i)), bytes(1000))
    assert 16 * 2000 < sum(path.stat().st_size for path in entries(folder)) <= 16 * 3500
    assert foreign.exists()


CROWD = """
import ctypes
from mprk_service import disk_cache
from mprk_service.kernel import machine

disk_cache.MOST_BYTES = 16 * 2000  # so that they delete each other's entries, too
for i in 5 * list(range(60)):
    code = machine.compile_once(f"define i32 @f() {{ ret i32 {i} }}", "f")
    assert ctypes.CFUNCTYPE(ctypes.c_int32)(code.address)() == i
"""


def test_many_processes_share_a_folder(folder):
    crowd = [subprocess.Popen([sys.executable, "-c", CROWD]) for _ in range(6)]
    assert [process.wait() for process in crowd] == [0] * 6
    assert 0 < sum(path.stat().st_size for path in entries(folder)) <= 16 * 2000


TABLE = """
species: {A: 1, B: 0}
tables: {k: {x: [0, 1, 2], y: [1, 3, 0.5]}}
flows: {A -> B: k(t) * A}
outputs: {peak: max(B)}
t_span: [0, 2]
"""


@pytest.mark.parametrize("stepping", [("--steps", 20), ("--rtol", 1e-4)])
def test_a_second_process_compiles_nothing_and_gives_the_same_bits(folder, tmp_path, stepping):
    (tmp_path / "table.yaml").write_text(TABLE)
    command = "solve", tmp_path / "table.yaml", "MPRK43II(1/2)", *stepping
    first = mprk(*command, PYTHONHASHSEED="1")
    files = {path: path.stat().st_ino for path in entries(folder)}
    second = mprk(*command, PYTHONHASHSEED="2")
    assert (first.returncode, bool(files)) == (0, True), first.stderr
    assert {path: path.stat().st_ino for path in entries(folder)} == files
    assert second.stdout == first.stdout


def test_workers_fill_the_cache(folder, processes):
    server = processes.server("--workers", 1)
    address = server.submit({"problems": "linear", "schemes": "MPE", "steps": 4})
    server.http.get(f"{address}/events")
    assert server.status(address)["state"] == "done"
    assert entries(folder)


def test_a_kernel_is_made_faster_sooner_if_that_code_is_cached(monkeypatch):
    recorder = Recorder(1)
    routine = recorder.finish([recorder.apply(Op.MUL, 0, recorder.constant(2.0))])
    program = Program(lambda v: {"x": v["x"].arithmetic.call(routine, v["x"])}, {"x": 1}, {})
    clock = SimpleNamespace(thread_time=count(step=1e-6).__next__)
    monkeypatch.setattr(kernel_module, "time", clock)

    def passes_until_faster():
        kernel = Kernel(program, taped=True)
        runs, passes = Runs(kernel, 1, {"x": 1.0}), 0
        while not kernel.body.called:
            runs.advance(1)
            passes += 1
        runs.advance(1)
        assert runs["x"][0, 0] == 2.0 ** (passes + 1)
        return passes

    first, second = passes_until_faster(), passes_until_faster()
    assert second < first / 10
