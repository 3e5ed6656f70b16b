"""The options of `--scheduler slurm:...`, and SLURM's commands for jobs of that shape."""

import math
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, NoReturn
from unittest.mock import patch

import dask.config
from dask.utils import parse_bytes
from distributed import Security

from mprk_service.errors import Fault, InputError, shown, suggest
from mprk_workers.clusters.base import OWN_SETTINGS
from mprk_workers.clusters.keys import as_environment, make_keys, tls_settings
from mprk_workers.clusters.own_address import own_address

_COUNT, _NAME = (r"[1-9]\d{0,5}", "a whole number above 0"), (r"[\w.-]+", "a plain name")
_OPTIONS = {
    "jobs": _COUNT,
    "cores": _COUNT,
    "memory": (r"(?i)\d+(\.\d+)? ?[KMGT]i?B?", "a size such as 64GB"),
    "walltime": (r"(\d+-)?\d+(:\d+){0,2}", "a time such as 02:00:00"),
    "queue": _NAME,
    "account": _NAME,
    "interface": _NAME,
}
_BYTES_PER_CORE = 2 * 10**9  # unless the user or the site says otherwise
_COMMAND_SECONDS = 60  # a busy controller is slow to answer
_MOST_QUOTED_FROM_LOG = 300  # characters; the cause stands at the end
_MOST_QUOTED_FROM_COMMAND = 400
_NAME_PREFIX = "mprk-"


class Listed(NamedTuple):
    """A job as `squeue` shows it."""

    state: str
    reason: str
    time_limit: float
    """In seconds, as is `time_used`. Infinite if it has none."""
    time_used: float


class SlurmJobs:
    """dask-jobqueue writes the job script, so a site's settings for it hold here too."""

    def __init__(self, options: str) -> None:
        try:
            # Its import would make Ctrl-C exit with status 0, and fails off the main thread.
            with patch("signal.signal"):
                job_type = import_module("dask_jobqueue.slurm").SLURMJob
            self._tls = tls_settings(make_keys())
        except ImportError:
            _refuse("SLURM needs an extra: pip install 'mprk-service[slurm]'.")
        with dask.config.set(self._tls):
            self.security = Security()
        given: dict[str, Any] = _read(options)
        configured = dask.config.get("jobqueue.slurm")
        self.most = int(given.pop("jobs", 1))
        cores = int(given.pop("cores", configured["cores"] or 1))
        memory = given.pop("memory", configured["memory"] or cores * _BYTES_PER_CORE)
        try:
            self.host = own_address(given.get("interface", configured["interface"]), _nodes)
        except OSError as error:
            _refuse(f"give the network that the nodes share, as in slurm:interface=ib0. {error}")
        self.logs = Path(configured["log-directory"] or "mprk-slurm-logs").expanduser().absolute()
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self._job: Callable[[str], Any] = lambda scheduler: job_type(
            scheduler,
            name=f"{_NAME_PREFIX}$SLURM_JOB_ID",
            job_name="mprk",
            cores=cores,
            processes=cores,
            memory=parse_bytes(memory),
            worker_extra_args=[*configured["worker-extra-args"], *quiet],
            **given,
        )
        try:
            self._sbatch("tls://scheduler:1", "--test-only")
        except OSError as error:
            _refuse(str(error))

    def submit(self, scheduler: str) -> str:
        """Returns the job's id. Like the other commands, it raises OSError with SLURM's words."""
        self.logs.mkdir(parents=True, exist_ok=True)
        log = f"{str(self.logs).replace('%', '%%')}/%j.log"
        printed = self._sbatch(scheduler, "--parsable", "--output", log, "--error", log)
        if not (found := re.search(r"(?m)^\d+", printed)):
            raise OSError(f"sbatch gave no job id, but {shown(printed)}.")
        return found[0]

    def queue(self) -> dict[str, Listed]:
        """Each of this user's jobs that waits or runs, by its id."""
        printed = _run(["squeue", "--me", "--all", "--noheader", "--format=%i|%T|%l|%M|%r"])
        rows = (line.split("|", 4) for line in printed.splitlines() if line.count("|") >= 4)
        return {
            id: Listed(state, reason, _seconds(limit, math.inf), _seconds(used, 0))
            for id, state, limit, used, reason in rows
            if state != "COMPLETING"
        }

    def cancel(self, ids: Iterable[str]) -> None:
        if listed := list(ids):
            _run(["scancel", *listed])

    def last_error(self, id: str) -> str:
        """A sentence that quotes the likeliest cause from the log of a job that has ended."""
        log = self.logs / f"{id}.log"
        try:
            lines = log.read_text(errors="replace").strip().splitlines()
        except OSError:
            return f"It left no {log}. Can the nodes write there?"
        errors = [line for line in lines if re.search(r"(?i)error|timed out", line)]
        return f"{log} says: {(errors or lines or ['nothing'])[-1][-_MOST_QUOTED_FROM_LOG:]}"

    def _sbatch(self, scheduler: str, *arguments: str) -> str:
        # The keys travel in the job's environment, so no file on a shared disk ever holds them.
        environment = as_environment(OWN_SETTINGS | self._tls)
        job = self._job(scheduler)
        command = [*shlex.split(job.submit_command), "--export=ALL", "--no-requeue", *arguments]
        return _run(command, job.job_script(), environment)


def job_of(worker_name: str) -> str:
    """The id of the SLURM job in which a worker runs."""
    return worker_name.removeprefix(_NAME_PREFIX).partition("-")[0]


def _read(options: str) -> dict[str, str]:
    given: dict[str, str] = {}
    for option in filter(str.strip, options.split(",")):
        name, _, value = (part.strip() for part in option.partition("="))
        if name not in _OPTIONS:
            _refuse(f"slurm has no option {shown(name)}. {suggest(name, _OPTIONS)}")
        if name in given:
            _refuse(f"{name} is given twice.")
        pattern, kind = _OPTIONS[name]
        if not re.fullmatch(pattern, value):
            _refuse(f"{name} must be {kind}, but is {shown(value)}.")
        given[name] = value
    return given


def _seconds(printed: str, otherwise: float) -> float:
    """From squeue's [[days-]hours:]minutes:seconds. It also prints words, such as UNLIMITED."""
    found = re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", printed.strip())
    if not found:
        return otherwise
    days, hours, minutes, seconds = map(int, found.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _nodes() -> list[str]:
    """Their addresses, or names."""
    try:
        return _run(["sinfo", "--noheader", "--Node", "--format=%o"]).split()
    except OSError as error:
        _refuse(str(error))


def _run(command: list[str], script: str = "", environment: dict[str, str] | None = None) -> str:
    inherited = {name: value for name, value in os.environ.items() if name != "MPRK_TOKEN"}
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            errors="replace",
            env=inherited | (environment or {}),
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not lose the id of a job that was just submitted
        )
    except FileNotFoundError:
        raise OSError(f"there is no {command[0]} here. Run this on a login node.") from None
    except subprocess.TimeoutExpired:
        raise OSError(f"{command[0]} does not answer.") from None
    if done.returncode:
        complaint = " ".join(done.stderr.split())[-_MOST_QUOTED_FROM_COMMAND:]
        raise OSError(f"{complaint.rstrip('.')}.")
    return done.stdout


def _refuse(message: str) -> NoReturn:
    raise InputError(Fault("scheduler", message)) from None
