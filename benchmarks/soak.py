"""A stream of studies under seeded random faults. Every result must equal an undisturbed one.

`python -m benchmarks.soak [FAULTS [SEED]]`. The disk is a small tmpfs, so it needs root.
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path

import httpx
import xarray as xr

from benchmarks.measure import show
from tests.helpers import assert_same_bits, compute, sweep
from tests.processes import SmallDisk, free_port, wait_until

MOST_SECONDS, IN_FLIGHT = 3600, 3
BLOOMS = {"name": "bloom", "parameters": {"a": {"linspace": [0.1, 0.5, 3]}}}
STUDIES = [
    sweep(300, [1000, 2000, 4000]),
    sweep(2000, [16, 32]),
    {"problems": [BLOOMS, "linear"], "schemes": ["MPE"], "steps": [50, 100]},
    {"problems": ["linear"], "schemes": ["MPRK22(1)"], "rtol": [1e-3, 1e-5]},
]
COMMANDS = {
    "mprk": "mprk_api.cli",
    "scheduler": "distributed.cli.dask_scheduler",
    "worker": "distributed.cli.dask_worker",
}
TARGETS = ["worker"] * 3 + ["scheduler", "server", "disk"]


def run_command(log, program, *arguments):
    os.environ["MPRK_STALL_SECONDS"] = "2"  # so that short freezes are noticed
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
        self._forks.set_forkserver_preload([*COMMANDS.values(), "mprk_api.server", "__main__"])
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

    def __init__(self, port, folder):
        self._http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=3)
        self._expected, self._download = [compute(s) for s in STUDIES], folder / "result.nc"
        self.open, self.counts, self._sent, self._done = {}, Counter(), 0, {}

    def step(self, *, submitting=True):
        """Whether any study has moved on."""
        with suppress(httpx.TransportError):
            # The list also shows a study whose 201 was lost with the server.
            listed = {s["id"]: s for s in self._http.get("/studies").json()["studies"]}
            assert not self.open.keys() - listed.keys(), "an accepted study has vanished"
            before, self._done = self._done, {i: s["progress"]["done"] for i, s in listed.items()}
            for id, status in listed.items():
                assert status["state"] in ("queued", "running", "done"), status
                self.open[id] = int(status["name"])
                if status["state"] == "done":
                    self._check(id)
            if submitting and len(self.open) < IN_FLIGHT:
                self._submit(self._sent % len(STUDIES))
            return any(done > before.get(id, 0) for id, done in self._done.items())
        return False

    def _submit(self, kind):
        reply = self._http.post("/studies", json=STUDIES[kind] | {"name": str(kind)})
        assert reply.status_code in (201, 507), reply.text
        if reply.status_code == 201:
            self.open[reply.json()["id"]] = kind
            self._sent += 1

    def _check(self, id):
        self._download.write_bytes(self._http.get(f"/studies/{id}/result.nc").content)
        found = xr.load_dataset(self._download)
        expected = self._expected[self.open.pop(id)]
        self._http.delete(f"/studies/{id}")
        try:
            assert_same_bits(found, expected)
            self.counts["same"] += 1
        except AssertionError:
            self.counts["different"] += 1
            print(f"  study {id} differs: {found.attrs.get('message')}")


def random_fault(rng):
    target, seconds = rng.choice(TARGETS), rng.uniform(0.5, 6)
    if target == "disk":
        return target, rng.choice([0, 0, 300_000]), seconds
    kind = rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
    return f"worker {rng.choice([1, 2])}" if target == "worker" else target, kind, seconds


def soak(faults, seed, folder):
    rng, struck, start = random.Random(seed), Counter(), time.monotonic()
    with SmallDisk(folder / "disk", 16) as disk, closing(System(folder, disk)) as system:
        stream = Stream(system.port, folder)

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
                print(f"  {count + 1} faults, {stream.counts.total()} studies", file=sys.stderr)
        go_on_until(bool)
        go_on_until(lambda _: not stream.open, submitting=False)
    for name, number in sorted(struck.items()):
        show(f"faults: {name}", number)
    show("time", time.monotonic() - start, "s")
    show("studies with the bits of an undisturbed run", stream.counts["same"], at_least=1)
    show("studies with other bits", stream.counts["different"], at_most=0)
    return stream.counts["different"]


if __name__ == "__main__":
    if os.geteuid():
        print("  skipped: only root can mount the disk that fills")
        sys.exit()
    faults, seed = [*map(int, sys.argv[1:]), *(200, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory(prefix="mprk-soak-") as place:
        sys.exit(bool(soak(faults, seed, Path(place))))
