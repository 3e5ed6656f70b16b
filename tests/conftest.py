import os
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import EXAMPLES, compute_file
from tests.processes import Gate, Processes

pytest_plugins = ["tests.marks"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would every process that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    """The session has one cache of compiled code. All its processes inherit it, xdist's too."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="mprk-cache-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["MPRK_CACHE"] = folder.name


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path / "gate")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """uvicorn with two local dask worker processes."""
    with Processes(tmp_path_factory.mktemp("server")) as started:
        running = started.server("--workers", 2)
        running.wait_for_workers(2)
        yield running
        assert "Traceback" not in running.process.log.read_text()


@pytest.fixture(scope="session")
def flu_file(tmp_path_factory):
    return compute_file(EXAMPLES / "flu.yaml", tmp_path_factory.mktemp("flu") / "flu.nc")
