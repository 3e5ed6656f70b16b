from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import dask.config
from distributed import Security

from mprk_workers.clusters.base import OwnScheduler
from mprk_workers.clusters.keys import as_environment, ensure_keys, make_keys, tls_settings
from tests.dask_callers import admitted


def test_all_that_start_at_once_or_later_get_the_same_keys(tmp_path):
    def start(_):
        ensure_keys(tmp_path / "cluster.pem")
        return (tmp_path / "cluster.pem").read_text()

    with ThreadPoolExecutor(8) as pool:
        (keys,) = set(pool.map(start, range(32)))
    assert ("PRIVATE KEY" in keys, len(list(tmp_path.iterdir()))) == (True, 1)


def test_keys_that_travel_in_the_environment_as_for_slurm(processes, tmp_path):
    settings = tls_settings(keys := make_keys())
    with dask.config.set(settings):
        security = Security()
    with closing(OwnScheduler("127.0.0.1", security)) as scheduler:
        scheduler.ensure_running()
        processes.worker(scheduler.address, **as_environment(settings))
        with scheduler.client() as client:
            assert client.submit(abs, -1).result() == 1
        (file := tmp_path / "keys.pem").write_text(keys)
        assert admitted(scheduler.address.removeprefix("tls://"), file) == ["the cluster's keys"]


def test_without_keys_anyone_is_admitted(tmp_path):
    ensure_keys(tmp_path / "keys.pem")
    with closing(OwnScheduler()) as scheduler:
        scheduler.ensure_running()
        address = scheduler.address.removeprefix("tcp://")
        assert admitted(address, tmp_path / "keys.pem") == ["plain TCP"]
