"""Linux on 64-bit Arm, emulated by qemu: Debian's Python for Arm, on pip's wheels for it."""

import shlex
import sys
import tempfile
from pathlib import Path

from platforms import emulation
from platforms.tools import BUILD, ROOT, install_from_debian, run

TESTS = [
    "tests/service/kernel/test_kernel.py",
    "tests/service/kernel/test_lookup.py",
    "tests/service/kernel/test_loops.py",
    "tests/service/arithmetic/test_operations.py",
    "--deselect=tests/service/kernel/test_loops.py::test_in_exported_code",  # gcc builds for x86
]
"""Those of the machine code: every operation, in both forms of kernel."""
FOLDER = BUILD / "arm"
_SYSTEM, _VENV = FOLDER / "system", FOLDER / "venv"
_PYTHON = _VENV / "bin" / "python"
_PROCESSOR = "neoverse-n1"  # NEON without SVE, as in Apple's processors and in Graviton 2
_WHEEL_TAGS = [f"manylinux_2_{glibc}_aarch64" for glibc in range(17, 37)]


def main() -> None:
    install_from_debian("qemu-user")
    set_up()
    emulation.check([_PYTHON], [_PYTHON.with_name("mprk")], TESTS, {})


def set_up() -> None:
    if not _SYSTEM.exists():
        _unpack_from_debian("python3", "libstdc++6")
    python = (_SYSTEM / "usr" / "bin" / "python3").resolve()
    packages = _VENV / "lib" / python.name / "site-packages"
    with emulation.once_for_these_dependencies(FOLDER) as is_due:
        if is_due:
            _install_wheels(packages, python.name.removeprefix("python"))
    (_VENV / "pyvenv.cfg").write_text(f"home = {python.parent}\n", encoding="utf-8")
    sources = "".join(f"{ROOT / folder}\n" for folder in ("", "api", "workers"))
    (packages / "checkout.pth").write_text(sources, encoding="utf-8")
    # Python takes the script for itself, and so its child processes are emulated too.
    qemu = shlex.join(["qemu-aarch64", "-cpu", _PROCESSOR, "-L", str(_SYSTEM)])
    _script("python", f'exec {qemu} -0 "$0" {shlex.quote(str(python))} "$@"')
    for name, module in (("mprk", "mprk_api"), ("dask", "dask")):
        _script(name, f'exec {shlex.quote(str(_PYTHON))} -m {module} "$@"')


def _unpack_from_debian(*packages: str) -> None:
    """With all that they depend on. apt gets a state of its own, so the system's stays as it is."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER) as name:
        folder = Path(name)
        for needed in ("lists/partial", "archives/partial"):
            (folder / needed).mkdir(parents=True)
        (folder / "status").touch()
        settings = {
            "APT::Architecture": "arm64",
            "APT::Architectures": "arm64",
            "Dir::State": folder,
            "Dir::State::status": folder / "status",
            "Dir::Cache": folder,
        }
        apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
        run(*apt, "update")
        run(*apt, "install", "--download-only", "--no-install-recommends", *packages)
        for archive in folder.glob("archives/*.deb"):
            run("dpkg", "--extract", archive, folder / "system")
        (folder / "system").rename(_SYSTEM)


def _install_wheels(packages: Path, version: str) -> None:
    tags = [f"--platform={tag}" for tag in (*_WHEEL_TAGS, "manylinux2014_aarch64")]
    run(
        *(sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--target", packages),
        *("--only-binary=:all:", f"--python-version={version}", *tags),
        *emulation.dependencies(),
    )


def _script(name: str, command: str) -> None:
    path = _VENV / "bin" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{command}\n", encoding="utf-8")
    path.chmod(0o755)
