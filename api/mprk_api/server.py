"""Start the service, and stop it cleanly."""

import asyncio
import logging
import signal
import socket
import sys
from contextlib import closing
from pathlib import Path
from types import FrameType

import uvicorn

from mprk_api import computations
from mprk_api.access import is_loopback
from mprk_api.app import create_app
from mprk_api.root_path import read_root_path
from mprk_api.service import Service
from mprk_service.errors import Fault, InputError, ServiceError
from mprk_service.limits import Limits
from mprk_service.tokens import read_token
from mprk_workers.clusters.choice import choose_cluster
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.side_processes.pool import SideProcesses
from mprk_workers.storage.data_folder import Store
from mprk_workers.study_lifecycle import Studies

log = logging.getLogger(__name__)
_GIL_SWITCH_SECONDS = 0.0005  # a status reply must not wait the default 5 ms for each turn
_SHUTDOWN_SECONDS = 3  # for replies under way; a long download must not keep the server alive
_WAITING_CONNECTIONS = 2048  # uvicorn's default for the sockets that it opens itself


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's own, this does not raise the signal again after a clean stop."""
        self.force_exit = self.should_exit
        self.should_exit = self._service.stopping = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Requests that still compute are told so, before uvicorn would cut them off."""
        stop = self._service.studies.stop_computing
        asyncio.get_running_loop().call_later(_SHUTDOWN_SECONDS - 1, stop)
        await super().shutdown(sockets)


def serve(
    host: str,
    port: int,
    data: Path,
    workers: int | None,
    scheduler: str | None,
    *,
    no_token: bool,
    root_path: str = "",
) -> None:
    """Serve until SIGTERM or Ctrl-C. The arguments are the options of `mprk serve`."""
    token, limits = read_token(), Limits.from_environment()
    root_path = read_root_path(root_path)
    if not (is_loopback(host) or token or no_token):
        raise InputError(
            Fault(
                "--host",
                f"{host!r} lets other machines in. Set MPRK_TOKEN, or pass --no-token if everyone "
                "who can reach it may use it.",
            )
        )
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    for package in ("mprk_api", "mprk_workers"):
        logging.getLogger(package).setLevel(logging.INFO)
    sys.setswitchinterval(_GIL_SWITCH_SECONDS)
    with (
        closing(Store(data)) as store,
        closing(_listen(host, port)) as listener,
        closing(SideProcesses(limits, computations.MODULES)) as side_processes,
    ):
        dispatcher = Dispatcher(choose_cluster(scheduler, workers))
        with closing(Studies(store, dispatcher, side_processes, limits)) as studies:
            service = Service(studies, root_path)
            app = create_app(service, token, loopback_only=is_loopback(host))
            config = uvicorn.Config(
                app, log_config=None, lifespan="off", timeout_graceful_shutdown=_SHUTDOWN_SECONDS
            )
            server = _Server(config, service)
            signal.signal(signal.SIGTERM, server.handle_exit)
            name = f"[{host}]" if ":" in host else host
            url = f"http://{name}:{listener.getsockname()[1]}{root_path}"
            log.info("serving on %s with data in %s", url, data)
            server.run([listener])
    log.info("stopped")


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_WAITING_CONNECTIONS)
    except OSError as error:
        raise ServiceError(f"cannot listen on {host}:{port}: {error.strerror}.") from None
    # Connections inherit it. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
