"""Millions of short runs: time, the server's memory, and its replies under load."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import numpy as np

from benchmarks.measure import finish, grid, medians, peak_megabytes, processes, seconds, show

CLIENTS = 20


def short_runs(runs):
    alphas, betas = {"linspace": [1, 2, runs // 10_000]}, {"linspace": [0.45, 0.65, 1000]}
    schemes = {"family": "MPRK43I", "alpha": alphas, "beta": betas}
    return {"problems": ["linear", "bloom"], "schemes": schemes, "steps": [4, 8, 16, 32, 64]}


def download(http, path):
    with http.stream("GET", path) as reply:
        reply.raise_for_status()
        return sum(map(len, reply.iter_raw()))


def submit_to_download(runs, peaks):
    with processes() as started:
        server = started.server()
        finish(server, short_runs(10_000))
        start = time.perf_counter()
        study = finish(server, short_runs(runs))
        download(server.http, f"{study}/result.nc")
        elapsed = time.perf_counter() - start
        for path in ("result.nc?steps=16", "result.csv?scheme=MPRK43I(1,0.45)", "ranking"):
            download(server.http, f"{study}/{path}")
        peaks.append(peak_megabytes(server))
        return elapsed


def under_load():
    with processes() as started:
        server, over, latencies, downloads = started.server(), threading.Event(), [], []
        earlier = finish(server, short_runs(100_000))
        slices = (
            "result.nc",
            "result.csv?problem=linear&steps=8",
            "result.nc?steps=4",
            "ranking?top=5",
        )
        study = server.submit(short_runs(10**7))

        def client(number):
            """Polls ten times a second, and downloads after every tenth poll."""
            with httpx.Client(base_url=server.url, timeout=120, verify=False) as http:
                for poll in range(number, 10**5):
                    latencies.append(seconds(lambda: http.get(study).raise_for_status()))
                    if poll % 10 == 0:
                        downloads.append(
                            download(http, f"{earlier}/{slices[(number + poll // 10) % 4]}")
                        )
                    if over.wait(0.1):
                        return

        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(client, number) for number in range(CLIENTS)]
            server.http.get(f"{study}/events")
            over.set()
        assert server.status(study)["state"] == "done"
    failed = sum(client.exception() is not None for client in clients)
    show(
        f"clients that saw a failure, in {len(latencies):,} polls and {len(downloads)} downloads",
        failed,
        at_most=0,
    )
    show("status replies, 95th percentile", 1000 * np.percentile(latencies, 95), "ms", at_most=100)


def sharing():
    """Beside runs of 10^7 steps on a large system, which would take hours."""
    with processes() as started:
        server = started.server(MPRK_CACHE="")  # so that the first seconds go on compiling
        small = partial(finish, server, {"problems": "linear", "schemes": "MPE", "steps": 10})
        server.wait_for_workers(os.cpu_count())
        small()
        huge = server.submit({"problems": "heat(cells=500)", "schemes": grid(1000), "steps": 10**7})
        until, waits = time.perf_counter() + 15, []
        while time.perf_counter() < until:
            waits.append(seconds(small))
            time.sleep(0.5)
        show("a small study behind a huge one, the median", np.median(waits), "s")
        show("the longest, in the huge one's first 15 s", max(waits), "s", at_most=2)
        workers, start = server.workers(), time.perf_counter()
        server.http.post(f"{huge}/cancel")
        while any(worker.cpu_percent(0.05) > 30 for worker in workers):
            pass
        show("from cancel to idle workers", time.perf_counter() - start, "s", at_most=2)


if __name__ == "__main__":
    peaks = []
    times = medians({runs: partial(submit_to_download, runs, peaks) for runs in (10**6, 10**7)}, 3)
    show("10^7 runs, submission to the end of the download", times[10**7], "s")
    show("time over that of 10^6 runs", times[10**7] / times[10**6], "x", at_most=11)
    show("the server's peak memory, with slices and a ranking", max(peaks), "MB", at_most=1000)
    under_load()
    sharing()
