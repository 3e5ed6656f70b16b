"""The room that studies need on a disk, and what to say when a write fails."""

import errno
import shutil
from pathlib import Path

from mprk_service.errors import ServiceError
from mprk_service.reading.netcdf_library import LibraryError
from mprk_service.study.study import Study

LEAST_ROOM = 2**18
"""Bytes that even the smallest study needs."""
_SHORTEST_DELAY, _LONGEST_DELAY = 1.0, 30.0  # seconds; a disk that is back is soon noticed
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PASSING = (
    *_NO_ROOM,
    *(errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN),  # a disk or its network is away
    *(errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.ENFILE, errno.ENOMEM),  # the system is busy
)
_CHECKPOINT_SHARE = 0.7  # of the result's size: it has no labels, and holds equal values once


class NoRoomError(ServiceError):
    """A study cannot fit on the disk."""


def bytes_needed(study: Study) -> int:
    """For the checkpoint and the result, which lie side by side for a moment."""
    from mprk_service.results.result_file import result_bytes  # workers never need its imports

    return LEAST_ROOM + int((1 + _CHECKPOINT_SHARE) * result_bytes(study))


def check_fit(needed: int, folder: Path, reserved: int = 0) -> None:
    """Raise NoRoomError unless `needed` bytes fit beside those `reserved` for other studies."""
    free = shutil.disk_usage(folder).free
    if needed + reserved > free:
        others = f", and unfinished studies still need {_size(reserved)}" if reserved else ""
        raise NoRoomError(
            f"There is no room on the disk: the study needs about {_size(needed)}, "
            f"but {_size(free)} are free{others}."
        )


def may_pass(error: OSError) -> bool:
    """Whether waiting alone may cure it. A command ends on any other error, and resumes later."""
    return error.errno in _PASSING and not isinstance(error, LibraryError)


def can_be_mended(error: OSError) -> bool:
    """Whether a server waits and says why, since a study that has failed cannot resume.

    Its operator can free a disk or put a permission right, but cannot bring back a missing file.
    """
    return not isinstance(error, FileNotFoundError)


def why_waiting(error: OSError) -> str:
    what = "room on the disk" if error.errno in _NO_ROOM else "the disk, which reports an error"
    return f"Waiting for {what} ({error.strerror or error}). No run is lost."


def next_delay(error: OSError, last: float) -> float:
    """Seconds until a write is tried again, given the `last` delay.

    A full disk is seen before anything is written, so trying often costs nothing. After other
    errors the delay doubles.
    """
    if error.errno == errno.ENOSPC:
        return _SHORTEST_DELAY
    return min(max(_SHORTEST_DELAY, 2 * last), _LONGEST_DELAY)


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
