"""Windows, as far as Wine imitates it: conda-forge's Python for Windows, on pip's wheels for it."""

import subprocess
import tempfile
from pathlib import Path

from platforms import emulation
from platforms.tools import BUILD, install_from_conda_forge, install_from_debian, run

TESTS = [
    # Compiled code, under another calling convention and C library
    "tests/service/kernel/test_kernel.py",
    "tests/service/kernel/test_code_cache.py",
    # Files
    "tests/service/test_files.py",
    "tests/service/frontend/test_named_files.py",
    "tests/service/frontend/formats/kpp/test_files.py",
    "tests/workers/storage",
    "tests/test_promises.py",
    # Processes, streams and sockets
    "tests/workers/test_run.py",
    "--deselect=tests/workers/test_run.py::test_run_listens",  # Wine tells no socket's process
    "tests/workers/dispatch/test_faults.py",
    "tests/workers/test_side_processes.py",
    "tests/api/test_cli.py",
    "tests/api/test_client.py",
    "tests/api/test_http.py",
    "tests/api/test_media_types.py",
    "tests/api/test_reuse.py",
]
"""Those that meet the system. The others compute, as the main job does."""
FOLDER = BUILD / "windows"
SETTINGS = {
    "WINEPREFIX": str(FOLDER / "wine"),
    "WINEDEBUG": "-all",
    # Microsoft's C library, which comes with Python, in place of Wine's. No .NET and no browser.
    "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
    "LC_ALL": "C.UTF-8",  # Wine reads the names of files by it
    # netCDF4's plugins cannot load, and Wine leaks memory at each of the tests' many attempts.
    "HDF5_PLUGIN_PRELOAD": "::",
    # Wine serves all system calls in one thread, which dask's idle timers would keep busy.
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}
# Python cannot start under Wine if a standard stream is a file, so all three become pipes.
# With random addresses, one start in 5,000 finds a page taken that Wine needs, and exits with 1.
# sed drops the objects that Wine's server lists as it ends.
_PIPELINE = ': | setarch --addr-no-randomize wine "$@" 2>&1 | sed --unbuffered /^0x/d'
WINE = "bash", "-o", "pipefail", "-c", _PIPELINE, "wine"
_SCRIPTS = FOLDER / "venv" / "Scripts"
_COARSE_CLOCK = """\
# dask waits for the clock to tick, and under Wine's fine clock it would spin for good.
import time

_fine = time.time
time.time = lambda: int(_fine() * 64) / 64
"""


def main() -> None:
    install_from_debian("wine", "wine64", "binutils")
    try:
        set_up()
        python, mprk = ([*WINE, _SCRIPTS / program] for program in ("python.exe", "mprk.exe"))
        emulation.check(python, mprk, TESTS, SETTINGS)
    finally:
        # Ends what is left in this prefix, and touches no other.
        subprocess.run(["env", f"WINEPREFIX={SETTINGS['WINEPREFIX']}", "wineserver", "--kill"])


def set_up() -> None:
    python = FOLDER / "python"
    install_from_conda_forge(python, "python=3.11", platform="win-64")
    if not _SCRIPTS.exists():
        run(*WINE, "winecfg", "-v", "win10", **SETTINGS)
        _add_random_numbers(FOLDER / "wine" / "drive_c" / "windows" / "system32")
        (python / "Lib" / "sitecustomize.py").write_text(_COARSE_CLOCK, encoding="ascii")
        run(*WINE, python / "python.exe", "-m", "venv", "venv", cwd=FOLDER, **SETTINGS)
    with emulation.once_for_these_dependencies(FOLDER) as is_due:
        if is_due:
            pip = *WINE, _SCRIPTS / "python.exe", "-m", "pip", "install", "--quiet"
            run(*pip, "--prefer-binary", "--editable", ".[test]", **SETTINGS)


def _add_random_numbers(system: Path) -> None:
    """Wine 8 lacks ProcessPrng, which extensions in Rust call. An older function does the same."""
    library = system / "bcryptprimitives.dll"
    if library.exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        exports = Path(folder, "exports.def")
        exports.write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n", encoding="ascii")
        run("ld", "-m", "i386pep", "--shared", "--entry", "0", "-o", library, exports)
