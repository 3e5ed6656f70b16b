"""Where the workers come from: this machine, a scheduler, SLURM, or the caller's own client."""

from contextlib import suppress

from distributed import Client
from distributed.comm.addressing import parse_address, resolve_address

from mprk_service.errors import Fault, InputError, ServiceError
from mprk_workers.clusters.base import Cluster
from mprk_workers.clusters.local import Local
from mprk_workers.clusters.slurm import Slurm

_CONNECT_SECONDS = 3  # short, since the dispatcher tries again


class Borrowed(Cluster):
    """The cluster behind a client that the caller owns."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self._client = client

    def connect(self) -> Client:
        if self._client.status == "connecting":
            raise OSError("the client is reconnecting")
        if self._client.status != "running":
            raise ServiceError("the dask client is closed.")
        return self._client

    def disconnect(self, client: Client) -> None:
        """It stays open for its owner."""


class Remote(Cluster):
    """A scheduler at an address. dask's configuration supplies the certificates for tls://."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            if parse_address(address)[0] in ("tcp", "tls"):
                with suppress(OSError):  # the name may resolve later
                    resolve_address(address)
        except ValueError as error:
            raise InputError(Fault("scheduler", f"{error}. Give tcp://HOST:PORT.")) from None
        self._address, self.description = address, f"the scheduler at {address}"

    def connect(self) -> Client:
        try:
            return Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError, RuntimeError) as error:
            raise OSError(str(error)) from error


def choose_cluster(
    scheduler: str | None, workers: int | None, client: Client | None = None
) -> Cluster:
    """From at most one of: a scheduler's address or `slurm:...`, a number of workers, a client.

    With none of them, it starts one local worker for each core.
    """
    given = {"client": client, "scheduler": scheduler, "workers": workers}
    named = [name for name, value in given.items() if value is not None]
    if len(named) > 1:
        raise InputError(Fault(named[1], f"give either {named[0]} or {named[1]}, not both."))
    if client is not None:
        return Borrowed(client)
    if scheduler is None:
        return Local(workers)
    kind, _, options = scheduler.partition(":")
    # `slurm:8786` is a port on a machine of that name.
    return (
        Slurm(options) if kind.lower() == "slurm" and not options.isdigit() else Remote(scheduler)
    )
