"""What is checked under each emulator: the bits of three studies, and the tests that apply."""

import sys
import tempfile
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from mprk_service.results.netcdf import load_result
from platforms.comparison import with_other_bits
from platforms.tools import ROOT, run

STUDIES = "examples/paper.yaml", "platforms/adaptive.yaml", "platforms/vanishing.yaml"
_HUNG_SECONDS = 3600
# The emulated Python must not see this one's packages, and is far too slow without bytecode.
_OWN_PYTHON = {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}


def check(
    python: Sequence[object],
    mprk: Sequence[object],
    tests: Sequence[str],
    settings: Mapping[str, str],
) -> None:
    """`python` and `mprk` are the commands that start those programs under the emulator."""
    settings = {**_OWN_PYTHON, **settings}
    for study in STUDIES:
        here = _result_of(study, [sys.executable, "-m", "mprk_api"], {})
        if names := with_other_bits(here, _result_of(study, mprk, settings)):
            sys.exit(f"{study} has other bits in {', '.join(names)}.")
        print(f"{study}: every value of {here.status.size} runs has the same bits.", flush=True)
    options = "-q", "-p", "no:cacheprovider", "--numprocesses=2", "--dist=loadfile"
    run(*python, "-m", "pytest", *options, *tests, timeout=_HUNG_SECONDS, **settings)


def _result_of(study: str, mprk: Sequence[object], settings: Mapping[str, str]) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        command = *mprk, "run", ROOT / study, "--workers", 1, "--output", "result.nc"
        run(*command, cwd=Path(folder), timeout=_HUNG_SECONDS, MPRK_CACHE="", **settings)
        return load_result(Path(folder, "result.nc"))


def dependencies() -> list[str]:
    """Those of the product and of its tests."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [*project["dependencies"], *project["optional-dependencies"]["test"]]


@contextmanager
def once_for_these_dependencies(folder: Path) -> Iterator[bool]:
    """Says whether pip has work to do in `folder`, and notes afterwards that it is done."""
    note, wanted = folder / "installed.txt", "\n".join(dependencies())
    yield not note.exists() or note.read_text(encoding="utf-8") != wanted
    note.write_text(wanted, encoding="utf-8")
