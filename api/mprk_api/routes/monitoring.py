"""Health and Prometheus metrics."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, get_args

from fastapi import FastAPI, Response
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

import mprk_service
from mprk_workers.storage.data_folder import State
from mprk_workers.study_lifecycle import Studies


class _Collector(Collector):
    def __init__(self, studies: Studies) -> None:
        self._studies = studies

    def collect(self) -> Iterable[Metric]:
        records, dispatcher = self._studies.all(), self._studies.dispatcher
        counts = Counter(record.state for record in records)
        by_state = GaugeMetricFamily("mprk_studies", "Studies, by state.", labels=["state"])
        for state in get_args(State):
            by_state.add_metric([state], counts[state])
        yield by_state
        waiting = sum(record.total - record.done for record in records if not record.ended)
        yield GaugeMetricFamily("mprk_runs_pending", "Runs that unfinished studies lack.", waiting)
        yield CounterMetricFamily(
            "mprk_runs", "Runs computed since the start.", dispatcher.running.runs_done
        )
        yield CounterMetricFamily(
            "mprk_tasks", "Tasks done since the start.", dispatcher.running.tasks_done
        )
        yield GaugeMetricFamily(
            "mprk_tasks_in_flight", "Tasks on workers.", len(dispatcher.running)
        )
        yield GaugeMetricFamily("mprk_workers", "Workers that can take work.", dispatcher.workers)
        yield GaugeMetricFamily(
            "mprk_workers_barred", "Workers that are stalled or unfit.", dispatcher.excluded_workers
        )
        yield CounterMetricFamily(
            "mprk_task_copies",
            "Copies of late tasks since the start.",
            dispatcher.running.extra_copies,
        )
        yield GaugeMetricFamily("mprk_worker_cores", "Their threads.", dispatcher.cores)
        side = self._studies.side_processes
        yield GaugeMetricFamily("mprk_requests_computing", "Requests in side processes.", side.busy)
        yield GaugeMetricFamily("mprk_requests_waiting", "Those that wait for one.", side.waiting)


def install(app: FastAPI, studies: Studies, *, needs_token: bool) -> None:
    """Add the routes /health and /metrics."""
    registry = CollectorRegistry()
    registry.register(_Collector(studies))
    ProcessCollector(registry=registry)

    @app.get("/health", tags=["monitoring"])
    async def health() -> dict[str, Any]:
        """200 while the service lives. `ready`: a study would be taken, and could run now."""
        dispatcher, refusal = studies.dispatcher, studies.refusal
        return {
            "status": "ok",
            "ready": dispatcher.ready and not refusal,
            "message": f"{refusal} {dispatcher.trouble}".strip(),
            "workers": dispatcher.workers,
            "cores": dispatcher.cores,
            "needs_token": needs_token,
            "version": mprk_service.__version__,
        }

    @app.get("/metrics", tags=["monitoring"])
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
