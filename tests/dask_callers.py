"""Which callers a dask scheduler or worker answers. The images' check runs this in a container."""

import asyncio
import ssl
import tempfile
from pathlib import Path

from distributed.comm.core import FatalCommClosedError
from distributed.comm.registry import get_backend

from mprk_workers.clusters.keys import ensure_keys


def admitted(address, cluster_keys):
    """The names of the callers that get dask's greeting at HOST:PORT."""
    with tempfile.TemporaryDirectory() as folder:
        ensure_keys(other_keys := Path(folder, "other.pem"))
        callers = {
            "plain TCP": ("tcp", None),
            "TLS without keys": ("tls", _context()),
            "other keys": ("tls", _context(other_keys)),
            "the cluster's keys": ("tls", _context(cluster_keys)),
        }
    return [name for name, how in callers.items() if asyncio.run(_is_greeted(address, *how))]


def _context(keys=None):
    """It trusts everyone, so that a refusal is the other side's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if keys:
        context.load_cert_chain(keys)
    return context


async def _is_greeted(address, protocol, context):
    """One attempt, since dask's own `connect` would try until a time limit."""
    try:
        comm = await get_backend(protocol).get_connector().connect(address, ssl_context=context)
    except (OSError, FatalCommClosedError, ValueError):  # the last: a plain greeting came first
        return False
    try:
        await comm.write(comm.handshake_info())
        return "pickle-protocol" in await comm.read()
    except OSError:
        return False
    finally:
        comm.abort()
