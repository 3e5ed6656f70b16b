"""Start and end Python processes of our own, on every system. They never outlive their parent."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

_KILL_SECONDS = 2  # a hanging disk delays even a kill
_PARENT_CHECK_SECONDS = 0.5
_NICENESS = 5  # with all cores busy, the server's replies go first


def start(module: str, *arguments: str, stdout: int) -> subprocess.Popen[bytes]:
    """Run a module that calls `become_child`, with a pipe to its standard input."""
    settings = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    python = sys.executable
    if os.name == "nt" and sys.prefix != sys.base_prefix:
        # A virtual environment's python.exe only starts the real one, which stays behind if that
        # launcher is ended too early. So go past it, as multiprocessing does.
        python, settings["__PYVENV_LAUNCHER__"] = vars(sys)["_base_executable"], python
    return subprocess.Popen(
        [python, "-P", "-m", module, str(os.getpid()), *arguments],
        stdin=subprocess.PIPE,
        stdout=stdout,
        env=os.environ | settings,
        # Ctrl-C is for the parent alone. Each system ignores the other's setting.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def become_child() -> list[str]:
    """Give way to the parent, and exit when it is gone. Returns the arguments of `start`."""
    parent, *arguments = sys.argv[1:]
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    threading.Thread(target=_exit_with, args=[int(parent)], daemon=True).start()
    return arguments


def _exit_with(pid: int) -> None:
    """It leaves the standard input alone: on Windows, waiting there stalls the loading of DLLs."""
    if os.name == "nt":
        with suppress(psutil.NoSuchProcess):
            psutil.Process(pid).wait()
    else:
        while os.getppid() == pid:
            time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(0)


def end(child: subprocess.Popen[bytes]) -> None:
    """When it returns, the process has let go of its files."""
    child.kill()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_KILL_SECONDS)
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):
            pipe.close()
