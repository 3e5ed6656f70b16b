"""How much later a study ends with one of two workers stalled than on the other alone."""

from functools import partial

from distributed import Client

from benchmarks.measure import finish, medians, processes, seconds, show
from tests.helpers import sweep
from tests.processes import free_port

STUDY = sweep(500, [2000, 4000, 8000], problems=["brusselator", "linear", "bloom"])


def set_memory_limit(size, dask_worker):
    dask_worker.memory_manager.memory_limit = size


def main(started):
    address, port = f"tcp://127.0.0.1:{(scheduler := free_port())}", free_port()
    started.scheduler(scheduler)
    started.worker(address)
    server = started.server("--scheduler", address)
    finish(server, STUDY)
    alone = medians({"alone": lambda: seconds(partial(finish, server, STUDY))}, 3)["alone"]
    show("the study on one worker", alone, "s")
    second = started.worker(address, "--worker-port", port)

    with Client(address, set_as_default=False) as client:

        def limit(size):
            client.run(set_memory_limit, size, workers=[f"tcp://127.0.0.1:{port}"])

        for name, stall, release in [
            ("frozen", second.suspend, second.resume),
            ("paused", partial(limit, 10**7), partial(limit, 10**10)),
        ]:
            server.wait_for_workers(2)
            stall()  # just before the study, so that it is still given tasks
            later = seconds(partial(finish, server, STUDY)) - alone
            show(f"later with a second worker that is {name}", later, "s", at_most=30)
            release()


if __name__ == "__main__":
    with processes() as running:
        main(running)
