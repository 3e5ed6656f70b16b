"""What the NetCDF library cannot do by itself: open every path, and say why it has failed."""

import ctypes
import errno
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

# On Windows it misreads all but ASCII. Elsewhere it takes a backslash for a slash, and refuses
# bytes that are not UTF-8, which Python holds as surrogates.
_MISREAD = re.compile(r"[^\x00-\x7f]" if sys.platform == "win32" else r"[\\\udc80-\udcff]")
_LONGEST_WINDOWS_PATH = 2**15


class LibraryError(OSError):
    """The library has failed, although the system sees nothing wrong with the disk."""


@contextmanager
def name_for_library(path: Path, *, to_write: bool = False) -> Iterator[str]:
    """A name by which the library can open this file, which must exist.

    If the file has none, it is that of a temporary copy. With `to_write`, that is copied back.
    """
    if name := _readable_name(path):
        yield name
        return
    with TemporaryDirectory(prefix="mprk-", ignore_cleanup_errors=True) as folder:
        copy = shutil.copyfile(path, Path(folder, "copy.nc"))
        if not (name := _readable_name(copy)):
            cause = (
                "NetCDF can open neither this path nor the folder for temporary files. "
                "Set TMPDIR to a folder with only ASCII letters in its path"
            )
            raise OSError(errno.EILSEQ, cause, str(path))
        yield name
        if to_write:
            shutil.copyfile(copy, path)


def _readable_name(path: Path) -> str | None:
    whole = path.absolute()  # as xarray passes it on
    for spelling in (path, _short(whole.parent) / path.name, _short(whole)):
        if not _MISREAD.search(str(spelling.absolute())):
            return str(spelling)
    return None


def _short(path: Path) -> Path:
    """Its second name on Windows, such as JRGEN~1 for Jürgen. Not every drive keeps those."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(_LONGEST_WINDOWS_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name)):
            return Path(name.value)
    return path
