"""Repeat one run of a result. No trajectory is stored, but a run always gives the same one."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mprk_service.errors import Fault, InputError
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.integration.trajectory import Trajectory
from mprk_service.limits import Limits
from mprk_service.results.selection import selector
from mprk_service.results.variables import step_dimension
from mprk_service.running.solve import SingleRun
from mprk_service.study.scheme_entries import read_member
from mprk_service.study.study import Study, accepted_study


def single_run(result: xr.Dataset) -> SingleRun:
    """The run that a selection has narrowed down to."""
    axis = step_dimension(result.dims)
    wide = [name for name in ("problem", "scheme", axis) if result.sizes[name] > 1]
    if wide:
        raise InputError(
            *(Fault(n, f"select one of the {result.sizes[n]:,} with {n}=.") for n in wide)
        )
    study = accepted_study(result.attrs["study"])
    problem, scheme = (str(result[name].values[0]) for name in ("problem", "scheme"))
    family, values = read_member(selector("scheme", scheme))
    if not family.tableau(values[:, None])[1][0]:
        raise InputError(Fault("scheme", f"{scheme} is infeasible, so it has no trajectory."))
    step = int(np.flatnonzero(study.step_axis.values == result[axis].item())[0])
    return SingleRun.of(study, _position(study, problem), family, values, step)


def _position(study: Study, label: str) -> int:
    for start in range(0, study.problems.size, 2**14):
        labels = study.problems.labels(start, min(start + 2**14, study.problems.size))
        if label in labels:
            return start + labels.index(label)
    raise InputError(Fault("problem", f"{label} is not in the study that this result carries."))


def bounded_trace(run: SingleRun, limits: Limits) -> Trajectory:
    problem, stepping = run.ensemble.problem, run.stepping
    n = len(problem.species)
    if not isinstance(stepping, Adaptive):
        limits.check("trajectory_values", stepping.count(problem) * n, "trajectory")
        return run.trace()
    most = min(stepping.max_steps, limits.trajectory_values // n + 1)
    path = replace(run, stepping=replace(stepping, max_steps=most)).trace()
    if path.status is Status.STEP_LIMIT and most < stepping.max_steps and len(path.t) > most // 2:
        limits.check("trajectory_values", most * n, "trajectory")
    return path
