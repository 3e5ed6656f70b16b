"""Repeat one run of a result. No trajectory is stored, but a run always gives the same one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from mprk_service.errors import Fault, InputError
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.integration.trajectory import Trajectory
from mprk_service.limits import Limits
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.selection import selector
from mprk_service.results.tables import number_cell, text_cell
from mprk_service.results.variables import step_dimension
from mprk_service.running.single_run import SingleRun
from mprk_service.study.scheme_entries import read_member
from mprk_service.study.study import Study, accepted_study

_MOST_TRACES = 8


def runs_to_trace(result: xr.Dataset, *, all_schemes: bool) -> xr.Dataset:
    """The part of a result whose trajectories are drawn: the first problem at the first step size.

    Of the schemes it keeps the one that does best there, unless `all_schemes`.
    """
    result = result.isel({"problem": [0], step_dimension(result.dims): [0]})
    if not all_schemes:
        order = Ranking(result).order
        return result.isel(scheme=order[:1] if len(order) else [0])
    if result.sizes["scheme"] > _MOST_TRACES:
        raise InputError(Fault("scheme", f"select at most {_MOST_TRACES} for a trajectory."))
    return result


def traces(result: xr.Dataset, limits: Limits) -> list[tuple[SingleRun, Trajectory]]:
    """Each scheme's run and its trajectory, for a result of one problem and step size."""
    runs = [single_run(result.isel(scheme=[i])) for i in range(result.sizes["scheme"])]
    return [(run, bounded_trace(run, limits)) for run in runs]


def trace_table(runs: list[tuple[SingleRun, Trajectory]]) -> Iterator[bytes]:
    """The trajectories beside the reference as CSV, with a row for each scheme and time."""
    species = runs[0][0].ensemble.problem.species
    header = ",".join(["scheme", "t", *species, *(f"{name} (reference)" for name in species)])
    yield f"{header}\r\n".encode("ascii" if header.isascii() else "utf-8-sig")
    for run, path in runs:
        reference = run.reference_at(path.t)
        columns = [path.t, path.y, np.full_like(path.y, np.nan) if reference is None else reference]
        for row in np.column_stack(columns).tolist():
            cells = map(number_cell, row)
            yield f"{text_cell(run.scheme)},{','.join(cells)}\r\n".encode()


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
    family, values = read_member(selector("scheme", scheme), study.families)
    if not family.tableau(values[:, None])[1][0]:
        raise InputError(Fault("scheme", f"{scheme} is infeasible, so it has no trajectory."))
    step = int(np.flatnonzero(study.step_axis.values == result[axis].item())[0])
    return SingleRun.of(study, _position(study, problem), family, values, step)


def _position(study: Study, label: str) -> int:
    for entry, start in zip(study.problems.entries, study.problems.starts, strict=False):
        if (at := entry.position(label)) is not None:
            return start + at
    raise InputError(Fault("problem", f"{label} is not in the study that this result carries."))


def bounded_trace(run: SingleRun, limits: Limits) -> Trajectory:
    """The run's trajectory. It is refused if it has more values than the limits allow."""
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
