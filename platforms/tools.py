"""Run programs, and get them from Debian and conda-forge."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build" / "platforms"


def run(*command: object, cwd: Path = ROOT, timeout: float | None = None, **settings: str) -> None:
    """Run a command to its end, with `settings` added to the environment. It must succeed."""
    words = [str(word) for word in command]
    subprocess.run(words, cwd=cwd, env=os.environ | settings, timeout=timeout, check=True)


def install_from_debian(*packages: str) -> None:
    """Install those that are missing, through sudo unless this is root."""
    if missing := [package for package in packages if not _is_installed(package)]:
        sudo = ["sudo"] if os.geteuid() else []
        apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        run(*apt, "update")
        run(*apt, "install", "--no-install-recommends", *missing)


def _is_installed(package: str) -> bool:
    query = ["dpkg-query", "--show", "--showformat=${Status}", package]
    return "ok installed" in subprocess.run(query, capture_output=True, text=True).stdout


def install_from_conda_forge(folder: Path, *packages: str, platform: str = "linux-64") -> None:
    """Make an environment in `folder`, unless it is there."""
    if folder.exists():
        return
    program = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if not program:
        sys.exit(f"{', '.join(packages)} must come from conda-forge: install micromamba.")
    options = "--quiet", "--yes", "--override-channels", "--channel", "conda-forge"
    run(program, "create", *options, "--prefix", folder, *packages, CONDA_SUBDIR=platform)
