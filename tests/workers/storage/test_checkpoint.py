import pytest

import mprk_service
from mprk_service.results.netcdf import load_result
from mprk_service.results.result_file import write_result
from mprk_service.study.study import load_study
from mprk_workers.dispatch.task_source import TASK_OVERHEAD, Job
from mprk_workers.storage.checkpoint import Checkpoint
from tests.helpers import SMALL, assert_same_bits, compute_file, drain, sweep

STUDY = sweep(5, [2, 4, 8, 16])


@pytest.fixture
def saved(tmp_path):
    return compute_file(STUDY, tmp_path / "whole.nc").with_suffix(".checkpoint")


@pytest.mark.parametrize(
    ("damage", "kept"),
    [
        (lambda data: data, 20),
        (lambda data: data[:-7], 15),
        (lambda data: data + b"\0" * 100, 20),
        (lambda data: data + b"\xff" * 100, 20),
        (lambda data: data[:400] + b"?" + data[401:], 15),
        (lambda data: data[:30], 0),
        (lambda data: b"", 0),
    ],
    ids=["whole", "cut", "zeros", "noise", "changed byte", "cut heading", "empty"],
)
def test_only_what_is_torn_is_computed_again(saved, damage, kept):
    saved.write_bytes(damage(saved.read_bytes()))
    study = load_study(STUDY)
    checkpoint = Checkpoint(saved, study)
    assert checkpoint.runs_done == kept
    drain(Job(study, checkpoint))
    write_result(saved.with_name("again.nc"), study, checkpoint, [])
    assert_same_bits(
        load_result(saved.with_name("again.nc")), load_result(saved.with_suffix(".nc"))
    )
    assert Job(study, Checkpoint(saved, study)).next_task(cores=1) is None


def test_another_studys_checkpoint_is_refused_and_kept(saved):
    before = saved.read_bytes()
    with pytest.raises(mprk_service.InputError, match="belongs to another study"):
        Checkpoint(saved, load_study(SMALL))
    assert saved.read_bytes() == before


def partial_result(saved):
    checkpoint = Checkpoint(saved, study := load_study(STUDY), to_continue=False)
    write_result(path := saved.with_name("partial.nc"), study, checkpoint, [])
    return load_result(path)


def test_batches_of_other_numerics_are_read_but_not_continued(saved, monkeypatch):
    release, numerics = mprk_service.__version__, mprk_service.numerics.NUMERICS_VERSION
    monkeypatch.setattr(mprk_service, "__version__", "99")
    monkeypatch.setattr("mprk_service.numerics.NUMERICS_VERSION", numerics + 1)
    partial = partial_result(saved)
    assert (partial.status == 0).all()
    assert (partial.mprk_service_version, partial.numerics_version) == (release, numerics)
    assert Checkpoint(saved, load_study(STUDY)).runs_done == 0
    assert partial_result(saved).reuse == (
        f"The checkpoint is dropped, with 20 runs: release {release} has written it, "
        "with other numerics."
    )


def test_another_release_with_the_same_numerics_goes_on_whatever_its_plan(saved, monkeypatch):
    release, whole = mprk_service.__version__, load_result(saved.with_suffix(".nc"))
    saved.write_bytes(saved.read_bytes()[:-7])
    monkeypatch.setattr(mprk_service, "__version__", "99")
    monkeypatch.setattr("mprk_service.running.plan._LANES", 2)
    monkeypatch.setattr("mprk_service.running.plan.BATCH_SECONDS", 0)
    checkpoint = Checkpoint(saved, study := load_study(STUDY))
    assert checkpoint.runs_done == 15
    drain(Job(study, checkpoint))
    assert (checkpoint.runs_done, len(checkpoint.batches())) == (20, 3 + 3)
    assert_same_bits(result := partial_result(saved), whole)
    assert result.mprk_service_version == "99"
    assert result.reuse == f"Release {release} had saved 15 runs, with the same numerics."


def test_tasks_grow_with_the_cluster(tmp_path):
    study = load_study(sweep(10**6, 10**7))
    job = Job(study, Checkpoint(tmp_path / "checkpoint", study))
    assert job.task_seconds(cores=2) < 1
    assert job.task_seconds(cores=1000) >= 2 * 1000 * TASK_OVERHEAD
