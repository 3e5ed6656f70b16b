"""A stream of studies under seeded random faults. Every result must equal an undisturbed one.

`python -m benchmarks.soak [FAULTS [SEED]]`. The disk is a small tmpfs, so it needs root.
Most of the time goes to waiting, so many faults are shared among systems that run side by side.
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path

import httpx

from benchmarks.measure import show
from mprk_service.results.netcdf import load_result
from tests.helpers import assert_same_bits, compute, sweep
from tests.processes import SmallDisk, free_port, wait_until

MOST_SECONDS, IN_FLIGHT, FAULTS_IN_A_SYSTEM, MOST_SYSTEMS = 7200, 3, 350, 3
BLOOMS = {"name": "bloom", "parameters": {"a": {"linspace": [0.1, 0.5, 3]}}}
MORE_BLOOMS = {"name": "bloom", "parameters": {"a": {"linspace": [0.1, 0.5, 5]}}}
LONG, WIDE = sweep(300, [1000, 2000, 4000]), sweep(2000, [16, 32])
STUDIES = {
    "long": LONG,
    "wide": WIDE,
    "blooms": {"problems": [BLOOMS, "linear"], "schemes": ["MPE"], "steps": [50, 100]},
    "adaptive": {"problems": ["linear"], "schemes": ["MPRK22(1)"], "rtol": [1e-3, 1e-5]},
    "cancelled": LONG,
}
SEQUELS = {
    "wide": WIDE | {"schemes": [WIDE["schemes"][0] | {"beta": [0.55, 0.6]}]},
    "blooms": {"problems": ["linear", MORE_BLOOMS], "schemes": ["PE", "MPE"], "steps": [50, 100]},
    "cancelled": LONG,
}
"""Each reuses the study of its name as soon as that has ended, which is then deleted."""
COMMANDS = {
    "mprk": "mprk_api.cli",
    "scheduler": "distributed.cli.dask_scheduler",
    "worker": "distributed.cli.dask_worker",
}
SLOW_IMPORTS = "mprk_api.server", "mprk_service.references.radau.sweep"
TARGETS = ["worker"] * 3 + ["scheduler", "server", "disk"]


def run_command(log, program, *arguments):
    os.environ["MPRK_STALL_SECONDS"] = "2"  # so that short freezes are noticed
    os.environ["MPRK_CACHE"] = str(log.parent / "cache")  # so that restarts take little time
    with log.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    sys.argv = [program, *map(str, arguments)]
    import_module(COMMANDS[program]).main()


class System:
    """A server, a scheduler and two workers. Whatever exits is restarted, as by Compose."""

    def __init__(self, folder, disk):
        # Forked from a process that has done the imports, which would take most of the time.
        self._forks = multiprocessing.get_context("forkserver")
        self._forks.set_forkserver_preload([*COMMANDS.values(), *SLOW_IMPORTS, "__main__"])
        port, self.port, data = free_port(), free_port(), disk.folder / "data"
        address = f"tcp://127.0.0.1:{port}"
        local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        worker = (
            "worker",
            address,
            *local,
            "--nthreads",
            1,
            "--no-nanny",
            "--local-directory",
            folder,
        )
        self._commands = {
            "scheduler": ("scheduler", *local, "--port", port),
            "server": (
                "mprk",
                "serve",
                "--port",
                self.port,
                "--scheduler",
                address,
                "--data",
                data,
            ),
            "worker 1": worker,
            "worker 2": worker,
        }
        self._folder, self._disk, self._running, self._repairs = folder, disk, {}, {}

    def close(self):
        for process in self._running.values():
            process.kill()
            process.join()

    def tend(self):
        for name, (due, repair) in list(self._repairs.items()):
            if time.monotonic() > due:
                del self._repairs[name]
                with suppress(ProcessLookupError):
                    repair()
        for name, command in self._commands.items():
            if name not in self._running or not self._running[name].is_alive():
                arguments = self._folder / f"{name}.log", *command
                self._running[name] = self._forks.Process(target=run_command, args=arguments)
                self._running[name].start()

    def strike(self, target, kind, seconds):
        """Whether it could: what is frozen or full is left so."""
        if target in self._repairs:
            return False
        if target == "disk":
            self._disk.fill(leaving=kind)
            self._repairs[target] = time.monotonic() + seconds, self._disk.empty
        else:
            send = partial(os.kill, self._running[target].pid)
            try:
                send(kind)
            except ProcessLookupError:
                return False
            if kind == signal.SIGSTOP:
                self._repairs[target] = time.monotonic() + seconds, partial(send, signal.SIGCONT)
        return True


class Stream:
    """Keeps a few studies in flight, and checks each result."""

    def __init__(self, port, folder, expected):
        self._http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=3)
        self._expected, self._download = expected, folder / "result.nc"
        self.open, self.counts, self._sent, self._done = {}, Counter(), 0, {}

    def step(self, *, submitting=True):
        """Whether any study has moved on."""
        with suppress(httpx.TransportError):
            # The list also shows a study whose 201 was lost with the server.
            listed = {s["id"]: s for s in self._http.get("/studies").json()["studies"]}
            assert not self.open.keys() - listed.keys(), "an accepted study has vanished"
            before, self._done = self._done, {i: s["progress"]["done"] for i, s in listed.items()}
            for id, status in listed.items():
                self.open[id] = name = status["name"]
                if status["state"] == "done" or (name, status["state"]) == ("cancelled",) * 2:
                    self._ended(id, status)
                    continue
                assert status["state"] in ("queued", "running"), status
                if name == "cancelled" and self._done[id]:
                    self._http.post(f"/studies/{id}/cancel")
            name = list(STUDIES)[self._sent % len(STUDIES)]
            if submitting and len(self.open) < IN_FLIGHT:
                self._sent += self._submit(STUDIES[name], name)
            return any(done > before.get(id, 0) for id, done in self._done.items())
        return False

    def _submit(self, study, name, **query):
        """Whether there was room for it."""
        # The server has just answered, but may still be starting the process that reads studies.
        reply = self._http.post("/studies", json=study | {"name": name}, params=query, timeout=120)
        assert reply.status_code in (201, 507), reply.text
        if reply.status_code == 201:
            self.open[reply.json()["id"]] = name
        return reply.status_code == 201

    def _ended(self, id, status):
        """A sequel's name holds the number of runs that it must reuse."""
        name, runs, found = status["name"], status["progress"]["done"], None
        if status["state"] == "done":
            self._download.write_bytes(self._http.get(f"/studies/{id}/result.nc").content)
            found = load_result(self._download)
        if name in SEQUELS and not self._submit(SEQUELS[name], f"{name} {runs}", reuse=id):
            return
        del self.open[id]
        if found is not None:
            self._check(found)
        self._http.delete(f"/studies/{id}")

    def _check(self, found):
        name, _, reused = found.attrs["name"].partition(" ")
        try:
            assert_same_bits(found, self._expected[name, bool(reused)])
            assert found.reused_runs >= int(reused or 0)
            self.counts.update(["same", "reusing"] if reused else ["same"])
        except AssertionError:
            self.counts["different"] += 1
            told = [found.attrs.get(key) for key in ("name", "message", "reuse")]
            print(f"  a study differs: {told}")


def random_fault(rng):
    target, seconds = rng.choice(TARGETS), rng.uniform(0.5, 6)
    if target == "disk":
        return target, rng.choice([0, 0, 300_000]), seconds
    kind = rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
    return f"worker {rng.choice([1, 2])}" if target == "worker" else target, kind, seconds


def soak_one(expected, faults, seed, folder):
    """Counts of the faults that struck one system, and of its studies."""
    folder.mkdir()
    rng, struck, start = random.Random(seed), Counter(), time.monotonic()
    with SmallDisk(folder / "disk", 16) as disk, closing(System(folder, disk)) as system:
        stream = Stream(system.port, folder, expected)

        def go_on_until(condition, **options):
            def turn():
                assert time.monotonic() - start < MOST_SECONDS, "out of time"
                time.sleep(0.2)
                system.tend()
                return condition(stream.step(**options))

            wait_until(turn, 300)

        for count in range(faults):
            target, kind, _ = fault = random_fault(rng)
            # Two in three wait until work flows again; the rest fall on top of the last one.
            if rng.random() < 2 / 3 or not count:
                go_on_until(bool)
            go_on_until(lambda _, fault=fault: system.strike(*fault))
            struck["full disk" if target == "disk" else f"{kind.name}, {target.split()[0]}"] += 1
            if count % 20 == 19:
                print(f"  {count + 1} faults, {stream.counts['same']} studies", file=sys.stderr)
        go_on_until(bool)
        go_on_until(lambda _: not stream.open, submitting=False)
    return struck, stream.counts


def soak(faults, seed, folder):
    expected = {(name, False): compute(study) for name, study in STUDIES.items()}
    expected |= {(name, True): compute(study) for name, study in SEQUELS.items()}
    count, start = min(MOST_SYSTEMS, -(-faults // FAULTS_IN_A_SYSTEM)), time.monotonic()
    with ThreadPoolExecutor(count) as threads:
        running = [
            threads.submit(soak_one, expected, (faults + i) // count, seed + i, folder / str(i))
            for i in range(count)
        ]
    outcomes = [system.result() for system in running]
    struck, studies = (sum(counts, Counter()) for counts in zip(*outcomes, strict=True))
    for name, number in sorted(struck.items()):
        show(f"faults: {name}", number)
    show(f"time, with {count} at once", time.monotonic() - start, "s")
    show("studies with the bits of an undisturbed, fresh run", studies["same"], at_least=1)
    show("of those, studies that have reused another", studies["reusing"], at_least=1)
    show("studies with other bits, or with runs not reused", studies["different"], at_most=0)
    return studies["different"]


if __name__ == "__main__":
    if os.geteuid():
        print("  skipped: only root can mount the disk that fills")
        sys.exit()
    faults, seed = [*map(int, sys.argv[1:]), *(200, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory(prefix="mprk-soak-") as place:
        sys.exit(bool(soak(faults, seed, Path(place))))
