"""What a side process does for a stored study. `request` is the study's JSON."""

from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mprk_service.results.result_file import result_bytes, write_result
from mprk_service.study.members import verify_all
from mprk_service.study.study import Study, accepted_study
from mprk_workers.storage.checkpoint import Checkpoint, DamagedError

_QUICKLY_WRITTEN_BYTES = 4 * 2**20


def verified_orders(request: str) -> NDArray[np.int16]:
    return verify_all(accepted_study(request))


def is_quickly_written(study: Study) -> bool:
    """Own families are verified further for the result, which can take any time."""
    return not study.has_own_families and result_bytes(study) <= _QUICKLY_WRITTEN_BYTES


def write_saved(
    path: Path,
    request: str,
    saved: Path,
    orders: NDArray[np.int16] | None = None,
    least_batches: int = 0,
) -> None:
    """Write the result with the runs that are `saved` by now. `orders` are those already known."""
    study = accepted_study(request)
    if orders is not None:
        study.known_orders[:] = orders
    with closing(Checkpoint(saved, study, to_continue=False)) as checkpoint:
        if len(list(checkpoint.batches())) < least_batches:  # opening it has passed over them
            raise DamagedError(f"the disk has damaged a batch in {saved}.")
        write_result(path, study, checkpoint, checkpoint.notes)
