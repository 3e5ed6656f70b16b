"""The room that studies need on a disk, and what to say when a write fails."""

import errno
import shutil
from pathlib import Path

from mprk_service.errors import ServiceError
from mprk_service.study.study import Study

LEAST_ROOM = 2**18
"""Bytes that even the smallest study needs."""
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_CHECKPOINT_SHARE = 0.7  # of the result's size: it has no labels, and holds equal values once


class NoRoomError(ServiceError):
    pass


def bytes_needed(study: Study) -> int:
    """For the checkpoint and the result, which lie side by side for a moment."""
    from mprk_service.results.result_file import result_bytes  # workers never need its imports

    return LEAST_ROOM + int((1 + _CHECKPOINT_SHARE) * result_bytes(study))


def check_fit(needed: int, folder: Path, promised: int = 0) -> None:
    """`promised` is what other studies have yet to write there."""
    free = shutil.disk_usage(folder).free
    if needed + promised > free:
        others = f", and unfinished studies still need {_size(promised)}" * bool(promised)
        raise NoRoomError(
            f"There is no room on the disk: the study needs about {_size(needed)}, "
            f"but {_size(free)} are free{others}."
        )


def may_pass(error: BaseException) -> bool:
    """Disks fill and empty, and network disks come back. Files that are gone do not."""
    return isinstance(error, OSError) and not isinstance(error, FileNotFoundError)


def lacks_room(error: OSError) -> bool:
    return error.errno in _NO_ROOM


def why_waiting(error: OSError) -> str:
    what = "room on the disk" if lacks_room(error) else "the disk, which reports an error"
    return f"Waiting for {what} ({error.strerror or error}). No run is lost."


def next_delay(error: OSError, last: float) -> float:
    """Seconds until a result is tried again. Only a look at the free space costs nothing."""
    return 1.0 if error.errno == errno.ENOSPC else min(max(1.0, 2 * last), 30.0)


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
