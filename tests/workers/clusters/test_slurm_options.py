import math
import signal

import pytest

from mprk_service import InputError
from mprk_workers.clusters.choice import Remote, choose_cluster
from mprk_workers.clusters.own_address import own_address
from mprk_workers.clusters.slurm_jobs import _seconds


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (":job=4", "Did you mean 'jobs'"),
        (":jobs=0", "jobs must be a whole number above 0, but is '0'"),
        (":memory=64", "memory must be a size such as 64GB"),
        (":walltime=2h", "walltime must be a time"),
        (":cores=2, cores=3", "cores is given twice"),
        (":queue=a\nreboot", "queue must be a plain name"),
        (":interface=none0", "give the network that the nodes share"),
        pytest.param(":interface=lo", "there is no sbatch here", marks=pytest.mark.slow),
    ],
)
def test_bad_options_are_named(monkeypatch, tmp_path, options, words):
    monkeypatch.setenv("PATH", str(tmp_path))
    on_interrupt = signal.getsignal(signal.SIGINT)
    with pytest.raises(InputError, match=f"scheduler: .*{words}"):
        choose_cluster(f"slurm{options}", None)
    assert signal.getsignal(signal.SIGINT) is on_interrupt


def test_a_machine_may_be_named_slurm(monkeypatch):
    monkeypatch.setattr("mprk_workers.clusters.choice.resolve_address", str)
    assert isinstance(choose_cluster("slurm:8786", None), Remote)


@pytest.mark.parametrize(
    ("printed", "seconds"),
    [
        ("0:07", 7),
        ("30:00", 1800),
        ("2:00:01", 7201),
        ("1-01:00:00", 90_000),
        ("UNLIMITED", math.inf),
    ],
)
def test_squeues_times(printed, seconds):
    assert _seconds(printed, math.inf) == seconds


def test_debians_address_for_the_host_is_never_advertised(monkeypatch):
    routes = {"itself": "127.0.0.1", "node": "10.1.0.1"}

    def facing(node):
        if node not in routes:
            raise OSError
        return routes[node]

    monkeypatch.setattr("mprk_workers.clusters.own_address._facing", facing)
    monkeypatch.setattr("socket.gethostbyname", lambda _: "127.0.1.1")
    assert own_address(None, lambda: ["itself", "unknown", "node"]) == "10.1.0.1"
    assert own_address(None, lambda: ["itself"]) == "127.0.0.1"
    with pytest.raises(OSError, match="no route to unknown"):
        own_address(None, lambda: ["itself", "unknown"])
    monkeypatch.setattr("socket.gethostbyname", lambda _: "10.2.0.1")
    assert own_address(None, lambda: ["node"]) == "10.2.0.1"
