"""A side process. It takes pickled functions from its standard input, and sends their replies back.

It is given the modules to import before the first call.
"""

import gc
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from enum import Enum, auto
from importlib import import_module
from typing import IO, Any

from mprk_service.errors import InputError, ServiceError
from mprk_workers.child_processes import become_child

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # at the default, they take a fifth of reading a long study


class Reply(Enum):
    """What a message to the server holds."""

    PIECE = auto()
    """An item that a generator has yielded. More follows."""
    LAST = auto()
    """What the function has returned; None at the end of a generator."""
    ERROR = auto()


def send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _replies(work: Callable[[], Any]) -> Iterator[tuple[Reply, Any]]:
    try:
        value = work()
        if isinstance(value, Generator):
            yield from ((Reply.PIECE, piece) for piece in value)
            value = None
        yield Reply.LAST, value
    except (InputError, ServiceError, OSError) as error:
        yield Reply.ERROR, error
    except Exception:  # as text: not every exception can be pickled, and no traceback can
        yield Reply.ERROR, RuntimeError(f"in a side process:\n{traceback.format_exc()}")


def main() -> None:
    to_server = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints is no reply
    with suppress(EOFError, OSError):  # the server is gone
        for module in become_child():
            import_module(module)
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        send(to_server, "ready")
        while True:
            for reply in _replies(pickle.load(sys.stdin.buffer)):
                send(to_server, reply)
    os._exit(0)
