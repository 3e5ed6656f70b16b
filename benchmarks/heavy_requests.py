"""What heavy requests cost, and how long they hold up another study.

Run `python -m benchmarks.heavy_requests WORD` for the rows that contain a word.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial

import httpx
import psutil

from benchmarks import heavy_studies as heavy
from benchmarks.measure import finish, processes, seconds, show
from tests.helpers import sweep
from tests.processes import wait_until

PATIENCE = 8  # seconds, after which a caller leaves


class Bench:
    def __init__(self, server):
        self.server, self.other = server, finish(server, heavy.SMALL)

    def memory(self):
        found = [0]
        for process in (self.server.process, *self.server.side_processes()):
            with suppress(psutil.Error):
                found.append(process.memory_info().rss / 2**20)
        return max(found)

    def first_byte(self, path):
        with self.server.http.stream("GET", f"{self.other}{path}") as reply:
            assert reply.is_success
            next(reply.iter_raw())

    def beside(self, name, work, *, cheap=False):
        """Do the work, and meanwhile ask for the other study's status and downloads."""
        paths, waits, peak = ("", "/result.nc", "/result.csv"), [], 0
        with ThreadPoolExecutor(1) as thread:
            working = thread.submit(work)
            while not working.done():
                waits += [seconds(lambda path=path: self.first_byte(path)) for path in paths]
                for _ in range(5):
                    peak = max(peak, self.memory())
                    time.sleep(0.04)
        print(f"{name}: {working.result()}")
        show("the other study's status or download, at worst", max(waits), "s", at_most=1)
        show("the largest process", peak, "MB", at_most=500 if cheap else None)

    def request(self, name, path, study=None):
        """A request that must be cheap or refused. It is timed alone, in a process that is warm."""
        body = study if study is None or isinstance(study, str) else json.dumps(study)

        def ask():
            reply = self.server.http.request("POST" if body else "GET", path, content=body)
            limits = [e.get("limit") for e in reply.json()["errors"]] if reply.is_error else []
            return " ".join(map(str, [reply.status_code, *limits]))

        self.server.http.post("/studies?dry_run=true", json=heavy.SMALL).raise_for_status()
        process = max(self.server.side_processes(), key=lambda p: sum(p.cpu_times()[:2]))
        for spare in set(self.server.side_processes()) - {process}:
            spare.kill()
        before, spent = sum(process.cpu_times()[:2]), [0, 0]

        def timed():
            with ThreadPoolExecutor(1) as thread:
                start, asking = time.perf_counter(), thread.submit(ask)
                while not wait([asking], 0.02).done:
                    with suppress(psutil.NoSuchProcess):  # it has grown, and is being replaced
                        spent[:] = (
                            sum(process.cpu_times()[:2]) - before,
                            time.perf_counter() - start,
                        )
            return asking.result()

        self.beside(name, timed, cheap=True)
        show("processor time", spent[0], "s", at_most=2)
        show("time until the reply", spent[1], "s", at_most=2)

    def crowd(self, name, path, count, study=None):
        """Many callers at once, who leave if they get no reply."""
        body = study and json.dumps(study)

        def ask(_):
            with suppress(httpx.TimeoutException):
                send = partial(self.server.http.request, "POST" if body else "GET", path)
                return send(content=body, timeout=PATIENCE).status_code
            return "left"

        def work():
            with ThreadPoolExecutor(count) as threads:
                replies = threads.map(ask, range(count))
                time.sleep(PATIENCE / 2)
                ranking.append(seconds(lambda: self.first_byte("/ranking")))
                return ", ".join(sorted(set(map(str, replies))))

        ranking = []
        self.beside(name, work)
        show("the other study's ranking", ranking[0], "s")
        idle = seconds(
            lambda: wait_until(lambda: not self.server.metric("mprk_requests_computing"))
        )
        show("until nothing is computed any more", idle, "s", at_most=2)

    def unfinished(self, study):
        """The address of a cancelled study. What is asked of it needs none of its runs."""
        address = self.server.submit(study)
        self.server.http.post(f"{address}/cancel")
        return address

    def submitted(self, name, study):
        """From the request to the result, with a small study sent in between."""

        def work():
            address = self.server.submit(study)
            time.sleep(1)
            small.append(seconds(lambda: finish(self.server, heavy.SMALL)))
            return self.server.wait(address)["state"]

        small = []
        self.beside(name, work)
        show("a small study, from its request to its result", small[0], "s")


def rows(bench):
    def dry_run(study):
        return lambda name: bench.request(name, "/studies?dry_run=true", study())

    def plots(count, *, reference):
        def row(name):
            study = bench.unfinished(heavy.forced_chain(reference=reference))
            bench.crowd(name, f"{study}/plots/trajectory.json?partial=true&scheme=MPE", count)

        return row

    def export(name):
        study = bench.unfinished(heavy.densely_coupled())
        bench.server.http.get(f"{study}/result.nc?partial=true").raise_for_status()
        bench.request(name, f"{study}/export.c?partial=true")

    def of_result(study, path, count):
        return lambda name: bench.crowd(name, f"{finish(bench.server, study)}/{path}", count)

    return {
        "nothing else, on a new server": lambda name: bench.beside(
            name, lambda: time.sleep(2) or "-"
        ),
        "3 plots of a forced chain, without a reference": plots(3, reference=False),
        "20 plots of it, with a reference": plots(20, reference=True),
        "a dry run of 10^6 samples with 200 outputs": dry_run(heavy.many_outputs),
        "a dry run of 10^6 samples with 10^4 doses each": dry_run(heavy.many_doses),
        "a dry run of 10^6 samples with doses that move": dry_run(heavy.moving_doses),
        "a dry run of 10^6 samples with a long initial value": dry_run(heavy.long_start),
        "a dry run of 50 families of 32 stages": dry_run(lambda: heavy.long_families(50)),
        "a dry run of 40,000 members as mappings": dry_run(heavy.listed_members),
        "exporting RODAS4mp for 400 densely coupled species": export,
        "10 dry runs at once of 500 families": lambda name: bench.crowd(
            name, "/studies?dry_run=true", 10, heavy.long_families(500)
        ),
        "6 downloads of 10^7 saved values as CSV": of_result(heavy.saved(), "result.csv", 6),
        "6 maps of 10^6 schemes as PNG": of_result(sweep(10**6, 1), "plots/map.png", 6),
        "running 12 families of 32 stages": lambda name: bench.submitted(
            name, heavy.long_families(12)
        ),
        "running 20,000 species": lambda name: bench.submitted(
            name, heavy.SMALL | {"problems": [heavy.chain(20_000)], "reference": False}
        ),
    }


if __name__ == "__main__":
    with processes() as started:
        for name, row in rows(Bench(started.server("--workers", 2))).items():
            if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
                row(name)
