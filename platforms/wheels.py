"""Every system has a wheel of every dependency, and the oldest that any of them gets still work.

uv resolves them, since pip would judge a dependency's conditions by the system that it runs on.
"""

import os
import subprocess
import sys
from collections import defaultdict

from packaging.version import Version

from platforms.tools import BUILD, ROOT, run

SYSTEMS = {
    "Linux, x86-64": ("x86_64-manylinux_2_28", ""),
    "Linux, Arm": ("aarch64-manylinux_2_28", ""),
    "macOS 14, Arm": ("aarch64-apple-darwin", "14.0"),
    "macOS 15, Arm": ("aarch64-apple-darwin", "15.0"),
    "macOS 13, Intel": ("x86_64-apple-darwin", "13.0"),
    "Windows, x86-64": ("x86_64-pc-windows-msvc", ""),
}
"""Each with uv's name for it, and its version of macOS."""
PYTHONS = "3.11", "3.12", "3.13"
TESTS = [
    "tests/service/kernel/test_kernel.py",
    "tests/service/kernel/test_code_cache.py",
    "tests/service/arithmetic/test_operations.py",
    "tests/service/results/test_results.py",
    "tests/service/test_files.py",
]
"""Those that depend most on llvmlite and netCDF4, of which some Macs get older releases."""
_FOLDER = BUILD / "wheels"
_UV = _FOLDER / "tools" / "bin" / "uv"


def main() -> None:
    if not _UV.exists():
        run(sys.executable, "-m", "pip", "install", "--quiet", "--target", _UV.parents[1], "uv")
    older = set()
    for python in PYTHONS:
        found = {system: _resolve(python, *target) for system, target in SYSTEMS.items()}
        for system, behind in _behind_the_newest(found).items():
            print(f"Python {python}, {system}: wheels for all. Older: {' '.join(behind) or 'none'}")
            if python == PYTHONS[0]:
                older.update(behind)
    if older:
        _test_with(older)


def _resolve(python: str, platform: str, macos: str) -> dict[str, Version]:
    """Raises unless wheels alone satisfy the dependencies."""
    options = "--quiet", "--no-header", "--no-annotate", "--only-binary=:all:"
    target = f"--python-version={python}", f"--python-platform={platform}"
    pins = subprocess.check_output(
        [_UV, "pip", "compile", ROOT / "pyproject.toml", *options, *target],
        env=os.environ | ({"MACOSX_DEPLOYMENT_TARGET": macos} if macos else {}),
        text=True,
    )
    return {name: Version(version) for name, version in (pin.split("==") for pin in pins.split())}


def _behind_the_newest(found: dict[str, dict[str, Version]]) -> dict[str, list[str]]:
    """For each system, the releases that it gets although another gets a newer one."""
    offered = defaultdict(list)
    for versions in found.values():
        for name, version in versions.items():
            offered[name].append(version)
    return {
        system: [f"{name}=={own}" for name, own in versions.items() if own < max(offered[name])]
        for system, versions in found.items()
    }


def _test_with(pins: set[str]) -> None:
    """Their builds for this machine go ahead of the installed ones, the oldest of each."""
    newest_first = sorted(pins, key=lambda pin: Version(pin.split("==")[1]), reverse=True)
    oldest = sorted({pin.split("==")[0]: pin for pin in newest_first}.values())
    folder = _FOLDER / "+".join(oldest)
    if not folder.exists():
        pip = sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", "--no-deps"
        run(*pip, "--target", folder, *oldest)
    print(f"Testing with {', '.join(oldest)}", flush=True)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    run(sys.executable, "-m", "pytest", "-q", *TESTS, PYTHONPATH=path)
