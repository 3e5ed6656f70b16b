"""The pool, with real processes. A call that must last waits for a file, not for a time."""

import itertools
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import psutil
import pytest

from mprk_service.errors import Fault, InputError
from mprk_service.limits import Limits
from mprk_workers.side_processes import pool as pool_module
from mprk_workers.side_processes.pool import Call, EndedError, SideProcesses
from tests.processes import HUNG_SECONDS, is_gone, wait_until
from tests.workers import side_work

pytestmark = pytest.mark.slow


@contextmanager
def started(modules=(), **limits):
    with ThreadPoolExecutor(16) as threads, closing(SideProcesses(Limits(**limits), modules)) as p:
        p.later = lambda call, work: threads.submit(p.run, call, work)
        yield p


@pytest.fixture
def pool():
    with started() as running:
        yield running


def held(pool, call, file):
    """Start a call that lasts until the file is removed. Gives its future and its process."""
    future = pool.later(call, partial(side_work.hold, file))
    return future, psutil.Process(int(wait_until(lambda: file.exists() and file.read_text())))


def test_replies_and_errors_arrive_and_the_process_serves_on(pool):
    first = pool.run(Call("a"), os.getpid)
    assert first != os.getpid()
    assert pool.run(Call("a"), partial(print, "no part of a reply", flush=True)) is None
    assert pool.run(Call("a"), partial(bytes, b"\r\n\x1a" * 10**6)) == b"\r\n\x1a" * 10**6
    with pytest.raises(InputError) as refusal:
        pool.run(Call("a"), partial(Limits(runs=1).check, "runs", 2, "study", 7))
    assert refusal.value.faults[0] == Fault("study", str(refusal.value)[15:], 7, "MPRK_MAX_RUNS")
    with pytest.raises(FileNotFoundError):
        pool.run(Call("a"), Path("no such file").stat)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        pool.run(Call("a"), partial(divmod, 1, 0))
    assert list(pool.stream(Call("b"), partial(side_work.count, 3))) == [0, 1, 2]
    assert pool.run(Call("b"), os.getpid) == first


def test_an_abandoned_call_ends_with_its_process(pool, tmp_path):
    future, process = held(pool, call := Call("a"), tmp_path / "a")
    pool.abandon(call)
    assert isinstance(future.exception(HUNG_SECONDS), EndedError)
    wait_until(lambda: is_gone(process))
    assert pool.run(Call("a"), partial(abs, -1)) == 1


def test_an_abandoned_call_that_is_soon_over_keeps_its_process(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(pool_module, "_GRACE_SECONDS", HUNG_SECONDS)
    future, process = held(pool, call := Call("a"), tmp_path / "a")
    pool.abandon(call)
    (tmp_path / "a").unlink()
    assert future.result(HUNG_SECONDS) == process.pid
    assert not is_gone(process)


def test_a_stream_that_is_closed_ends_its_process(pool):
    process = psutil.Process(pool.run(Call("a"), os.getpid))
    with closing(pool.stream(Call("a"), partial(side_work.count, 10**15))) as numbers:
        assert list(itertools.islice(numbers, 3)) == [0, 1, 2]
    wait_until(lambda: is_gone(process))


def test_one_owner_leaves_room_for_others_and_is_ended_alone(tmp_path):
    with started(side_processes=4) as pool:
        running = [held(pool, Call("a"), tmp_path / str(i)) for i in range(2)]
        third = pool.later(Call("a"), os.getpid)
        wait_until(lambda: pool.waiting)
        other, _ = held(pool, Call("b"), tmp_path / "b")
        assert pool.run(Call("c"), partial(abs, -1)) == 1
        assert (pool.busy, pool.waiting) == (3, 1)

        pool.end_calls("a", cause := LookupError("a"))
        assert all(is_gone(process) for _, process in running)
        assert all(f.exception(HUNG_SECONDS) is cause for f in (third, *dict(running)))
        (tmp_path / "b").unlink()
        assert other.result(HUNG_SECONDS)


def test_a_paused_stream_gives_way_only_if_there_is_no_room(monkeypatch):
    monkeypatch.setattr(pool_module, "_UNREAD_SECONDS", 0)
    with started(side_processes=1) as pool:
        numbers = pool.stream(call := Call("a"), partial(side_work.count, 10**15))
        assert next(numbers) == 0
        pool._check(call, pool._busy[call])
        assert pool.is_full
        assert pool.run(Call("b"), partial(abs, -1)) == 1
        with pytest.raises(EndedError, match="paused"):
            next(numbers)


def test_too_much_memory_is_refused_by_name(tmp_path):
    refused = pytest.raises(InputError, match="MPRK_MAX_REQUEST_MEMORY")
    with started(request_memory=100 * 2**20) as pool, refused:
        pool.run(Call("a"), partial(side_work.hold, tmp_path / "a", 150 * 2**20))


def test_a_process_that_has_grown_is_replaced(pool, monkeypatch):
    monkeypatch.setattr(pool_module, "_MOST_GROWTH", 30 * 2**20)
    grown = psutil.Process(pool.run(Call("a"), os.getpid))
    assert pool.run(Call("a"), partial(side_work.keep, 60 * 2**20)) == grown.pid
    assert is_gone(grown)
    assert pool.run(Call("a"), os.getpid) != grown.pid


def test_a_crash_fails_its_own_call_only(pool):
    with pytest.raises(EndedError, match="status 3"):
        pool.run(Call("a"), partial(os._exit, 3))
    idle = psutil.Process(pool.run(Call("a"), os.getpid))
    idle.kill()
    wait_until(lambda: is_gone(idle) and pool._idle[-1].exit_status is not None)
    assert pool.run(Call("a"), os.getpid) != idle.pid


def test_a_process_that_cannot_start_fails_the_call():
    with started(["no_such_module"]) as pool, pytest.raises(EndedError, match="could be started"):
        pool.run(Call("a"), os.getpid)


def test_a_process_is_our_own_child_in_our_environment(pool):
    """A launcher between them could be ended first, and leave it behind."""
    assert pool.run(Call("a"), os.getppid) == os.getpid()
    assert pool.run(Call("a"), side_work.environment) == sys.prefix


def test_the_pool_outlasts_a_lack_of_threads(pool, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    process = psutil.Process(pool.run(Call("a"), os.getpid))
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", refuse)
        process.kill()
        wait_until(lambda: pool._idle[-1].exit_status is not None)
        with pytest.raises(EndedError, match=r"could be started .* new thread"):
            pool.run(Call("a"), os.getpid)
    assert pool.run(Call("a"), partial(abs, -1)) == 1


def test_spare_processes_end(pool, tmp_path, monkeypatch):
    running = [held(pool, Call(str(i)), tmp_path / str(i)) for i in range(3)]
    for file in tmp_path.iterdir():
        file.unlink()
    wait_until(lambda: not pool.busy)
    monkeypatch.setattr(pool_module, "_IDLE_SECONDS", 0)
    wait_until(lambda: any(is_gone(process) for _, process in running))


def test_a_busy_process_ends_with_its_server(tmp_path):
    file = tmp_path / "held"
    command = [sys.executable, "-m", side_work.__name__, file]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as server:
        try:
            process = psutil.Process(int(wait_until(lambda: file.exists() and file.read_text())))
        finally:
            server.kill()
    wait_until(lambda: is_gone(process))
