import signal

import pytest

from mprk_service import InputError
from mprk_workers.clusters.choice import Remote, choose_cluster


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
