"""What a new process need not compute again, in the folder MPRK_CACHE. Above all, machine code.

What is read here gets executed. So an entry counts only if no other user can have written it, and
if its checksum fits both its content and its key. Any trouble with the disk is just a miss.

Nothing is locked: an entry appears whole or not at all, and all writers of a key write the same.
"""

import hashlib
import logging
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

import mprk_service

MOST_BYTES = 256 * 2**20
_SHARDS = 16  # subfolders, by a key's first digit, so that making room looks at few files
_SUFFIX = ".mprk-cache"  # no other file is ever deleted
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OTHERS_MAY_WRITE = 0o022


def key_of(*parts: str) -> str:
    """The name of the entry that depends on this release and these texts, and on nothing else."""
    return hashlib.sha256("\0".join([mprk_service.__version__, *parts]).encode()).hexdigest()


def load(key: str) -> bytes | None:
    """What was stored under this key, if it is still there and intact."""
    with suppress(OSError):
        if path := _path(key):
            with path.open("rb") as file:
                # Asked of the open file, since its folder may have been exchanged meanwhile.
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, content = file.read(_CHECKSUM_BYTES), file.read(MOST_BYTES // _SHARDS)
            if checksum == _checksum(key, content):
                with suppress(OSError):
                    os.utime(path)  # marks it as used
                return content
    return None


def store(key: str, content: bytes) -> None:
    """Keep the content if possible, at the cost of the entries that have been unused longest."""
    with suppress(OSError):
        if path := _path(key):
            path.parent.mkdir(mode=0o700, exist_ok=True)
            # With the suffix, the draft of a killed process is dropped like any old entry.
            descriptor, draft = tempfile.mkstemp(_SUFFIX, dir=path.parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(_checksum(key, content) + content)
                Path(draft).replace(path)
            finally:
                Path(draft).unlink(missing_ok=True)
            _trim(path.parent)


def _path(key: str) -> Path | None:
    """Where the entry belongs. None if there is no cache, or none that can be trusted."""
    setting = os.environ.get("MPRK_CACHE")
    if setting == "":
        return None
    name = setting or platformdirs.user_cache_dir("mprk-service", appauthor=False)
    name = os.path.expanduser(name)  # noqa: PTH111 (Path's raises an error without a home)
    if name.startswith("~"):
        return None
    folder = Path(name)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(folder.stat()):
        _warn_once(folder)
        return None
    return folder / key[0] / f"{key}{_SUFFIX}"


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # it has no such bits, and guards a user's folders itself
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & _OTHERS_MAY_WRITE


@cache
def _warn_once(folder: Path) -> None:
    logging.getLogger(__name__).warning(
        "MPRK_CACHE: compiled code is not kept in %s, since another user owns that folder or may "
        "write to it. Name a folder of your own, with the mode 700.",
        folder,
    )


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _trim(shard: Path) -> None:
    """Delete the entries that do not fit in this shard's share, the least recently used first."""
    entries = []
    for path in shard.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process has just deleted it
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    room = MOST_BYTES // _SHARDS
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with suppress(OSError):
                path.unlink()
