"""Standard output and error that outlive their reader, as in `mprk run ... | head`."""

import errno
import io
import sys
from typing import Any


class _Pipe(io.FileIO):
    """Drops what nobody reads any more, so that the command still writes its files."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows' word for it
                raise
            return len(data)


def prepare_streams() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout is sys.__stdout__:
        sys.stdout = _prepared(sys.stdout)
    if isinstance(sys.stderr, io.TextIOWrapper) and sys.stderr is sys.__stderr__:
        sys.stderr = _prepared(sys.stderr)


def _prepared(stream: io.TextIOWrapper) -> io.TextIOWrapper:
    """Always in UTF-8: a Windows pipe could not take a Greek name."""
    if stream.isatty():
        stream.reconfigure(encoding="utf-8", errors=stream.errors)
        return stream
    return io.TextIOWrapper(
        io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False)),
        encoding="utf-8",
        errors=stream.errors,
        line_buffering=stream.line_buffering or stream.write_through,
    )
