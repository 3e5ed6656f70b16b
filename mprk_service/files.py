"""Replace files whole or not at all, on every system.

Windows refuses to move or replace a file that is open, or a folder with such a file in it.
"""

import errno
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ACCESS_DENIED, _SHARING_VIOLATION = 5, 32  # Windows' codes; an open file gives either
_PAUSES = 0.01, 0.04, 0.15, 0.3, 0.5, 1.0  # seconds; a virus scanner opens each new file briefly


class InUseError(PermissionError):
    """Windows keeps a file where it is. Only its user can end that."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a place to write to. That file becomes `path`, or is removed after an error."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield draft
        move(draft, path)
    except OSError as error:
        if str(error.filename) == str(draft):  # the user has never heard of it
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder. A file at `target` is replaced."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in (_ACCESS_DENIED, _SHARING_VIOLATION):
                raise
    cause = "The file is open in another program, or write-protected"
    raise InUseError(errno.EACCES, cause, str(target))


def check_not_in_use(path: Path) -> None:
    """Raise InUseError now, before work whose result could not take this file's place."""
    if os.name == "nt" and path.exists():
        move(path, path)
