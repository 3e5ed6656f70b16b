"""Build an exported file as its users would, with every warning an error, and call it."""

import ctypes
import runpy
import subprocess

import numpy as np

from mprk_service.integration.fixed.runs import time_rows
from tests.helpers import need

WARNINGS = ("-Wall", "-Wextra", "-pedantic", "-Werror", "-Wconversion")
COMPILERS = {
    ".c": ("gcc", "-std=c99", "-Wshadow", "-Wfloat-equal", "-Wmissing-prototypes", "-Wvla"),
    ".f90": ("gfortran", "-std=f2008", "-Wimplicit-interface", "-Warray-temporaries"),
}


def build(path, *options):
    program, *own = COMPILERS[path.suffix]
    library = path.with_name(f"{path.name}.so")
    command = [need(program), *own, *WARNINGS, *options, "-shared", "-fPIC", path, "-o", library]
    done = subprocess.run([*command, "-lm"], cwd=path.parent, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr[:3000]
    return library


def load(path, *options, name="mprk"):
    """The functions `step` and `defaults`, with the arguments that they have in C."""
    if path.suffix == ".py":
        module = runpy.run_path(str(path))

        def defaults(parameters, y):
            parameters[:], y[:] = module[f"{name}_defaults"]()

        return module[f"{name}_step"], defaults
    library = ctypes.CDLL(build(path, *options))
    step, defaults = library[f"{name}_step"], library[f"{name}_defaults"]
    array = np.ctypeslib.ndpointer(float, flags="C")
    step.argtypes = ctypes.c_double, ctypes.c_double, array, array
    defaults.argtypes = array, array
    step.restype = defaults.restype = None
    return step, defaults


def walk(step, run):
    """The states of a `SingleRun`, by an exported step."""
    problem, parameters = run.ensemble.problem, run.ensemble.parameters[:, 0].copy()
    path = [run.ensemble.start["y"][:, 0].copy()]
    for t, dt in time_rows(run.stepping, problem, np.arange(run.stepping.count(problem))):
        path.append(path[-1].copy())
        step(t, dt, parameters, path[-1])
    return np.array(path)


def load_solver(path, *options, name="mprk"):
    """The function `solve` with the arguments that it has in NumPy, and a workspace of its own."""
    if path.suffix == ".py":
        return runpy.run_path(str(path))[f"{name}_solve"]
    library = ctypes.CDLL(build(path, *options))
    solve, work_size = library[f"{name}_solve"], library[f"{name}_work_size"]
    array, codes = (np.ctypeslib.ndpointer(kind, flags="C") for kind in (float, np.intc))
    solve.argtypes = ctypes.c_int, *[ctypes.c_double] * 3, *[array] * 4, codes, array
    work_size.restype = ctypes.c_size_t
    # A solver may neither rely on what the workspace holds, nor write beyond it.
    work = np.full(work_size() + 1, np.nan)
    work[-1] = 7

    def call(t, t_end, rtol, atol, parameters, y, dt, status):
        failed = solve(dt.size, t, t_end, rtol, atol, parameters, y, dt, status, work)
        assert work[-1] == 7
        return failed

    return call
