"""What the dispatcher asks of a cluster, and the scheduler that the built-in ones share."""

import logging
from contextlib import suppress
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security

from mprk_workers.clusters.worker_health import Worker, stall_seconds_setting

# Closing waits for the other side, which may be gone or frozen.
_CLIENT_CLOSE_SECONDS = 2
_SCHEDULER_CLOSE_SECONDS = 5
OWN_SETTINGS = {
    # dask's self-monitoring would take a few percent of the cores that the runs need.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # A user's settings for other clusters must not end these workers, tasks or this scheduler.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.lifetime.duration": None,
}


class Cluster:
    """A source of workers. Each kind gives `connect`, and overrides what else it needs."""

    description = "the cluster"
    on_demand = False
    """It has no workers while there is no work."""
    trouble = ""
    """Why it gets no more workers."""

    def __init__(self) -> None:
        self.stall_seconds = stall_seconds_setting()

    def connect(self) -> Client:
        """Raises OSError if it may work later, and ServiceError if it never will."""
        raise NotImplementedError

    def disconnect(self, client: Client) -> None:
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=_CLIENT_CLOSE_SECONDS)

    def sign_of_life(self, worker: Worker) -> object:
        """Something that changes while the worker computes, even if it sends no heartbeat."""
        return None

    def maintain(self, workers: list[Worker], *, work_waits: bool) -> None:
        """Start or replace workers. Called regularly, with those that the scheduler knows.

        `work_waits` says whether another worker would have something to do.
        """

    def close(self) -> None:
        """Stop whatever was started."""


class OwnScheduler:
    """A scheduler in this process."""

    def __init__(self, host: str = "127.0.0.1", security: Security | None = None) -> None:
        self._host, self._security = host, security
        self._cluster: Any = None
        self.address = ""

    def ensure_running(self) -> bool:
        """Starts it unless it is running, and says whether it did."""
        if self._cluster and self._cluster.scheduler.status.name == "running":
            return False
        self.close()
        with dask.config.set(OWN_SETTINGS):
            self._cluster = LocalCluster(
                n_workers=0,
                host=self._host,
                scheduler_port=0,
                security=self._security,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        self.address = self._cluster.scheduler_address
        return True

    def client(self) -> Client:
        return Client(self.address, security=self._security, set_as_default=False)

    def close(self) -> None:
        cluster, self._cluster = self._cluster, None
        if cluster:
            with suppress(Exception):  # it may have closed itself, or wait for a frozen worker
                cluster.close(timeout=_SCHEDULER_CLOSE_SECONDS)
