"""One variant's reference for all of a study's step sizes, from one solve and one check."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.integration.ensemble import Pause
from mprk_service.integration.metrics import ReferenceSummary, error_end
from mprk_service.integration.stepping import Adaptive, Sampling, shared_levels, shared_times
from mprk_service.problems.problem import OUTSIDE, Problem
from mprk_service.problems.pulses import find_pulses
from mprk_service.references.curves import NODES, Curve, Pieces, Table
from mprk_service.references.solvers import Solver, UnsolvedError

_MOST_VALUES = 2**25
_FEW_SPECIES = 50


class _Attempt(NamedTuple):
    lsoda: bool
    rtol: float
    floor: float
    """Values below this share of the problem's scale are only held to an absolute tolerance."""


class _Solved(NamedTuple):
    curves: list[tuple[Curve, float]]
    dips: bool
    """Whether a species that could recover fell below what the tolerance resolves."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num([distance for _, distance in self.curves]).max())


# A jump in a rate defeats a tiny absolute tolerance, and no one method solves everything.
_ATTEMPTS = (
    _Attempt(True, 1e-13, 1e-10),
    _Attempt(True, 1e-12, 1e-2),
    _Attempt(True, 1e-9, 1e-2),
    _Attempt(False, 1e-10, 1e-2),
)
_DEEP = _Attempt(True, 1e-12, 1e-120)
_CHECK_LOOSER_BY = 10
_GOOD_ENOUGH = 1e-8


def solve_reference(
    problem: Problem, parameters: Array, steppings: Sequence[Sampling], pause: Pause
) -> list[tuple[Curve, float]]:
    """For each stepping, the curve and its estimated error. Raises UnsolvedError."""
    peaks = find_pulses(problem, parameters).peaks
    solver, failures = Solver(problem, parameters, peaks, pause), []
    for attempt in _ATTEMPTS:
        if attempt.lsoda and not solver.suits_lsoda:
            continue
        try:
            solved = _solve_and_check(solver, steppings, attempt)
        except UnsolvedError as error:
            failures.append(error)
            continue
        if attempt is _ATTEMPTS[0] and (solved.dips or solved.worst > _GOOD_ENOUGH):
            with suppress(UnsolvedError):
                deep = _solve_and_check(solver, steppings, _DEEP)
                solved = deep if deep.worst < max(solved.worst, _GOOD_ENOUGH) else solved
        return solved.curves
    raise failures[0]


def _solve_and_check(solver: Solver, steppings: Sequence[Sampling], attempt: _Attempt) -> _Solved:
    problem, n = solver.problem, len(solver.problem.species)
    counts = [shared_levels(stepping, problem) for stepping in steppings]
    n_probes = int(np.clip(2**20 // (n * len(steppings)), 8, 1024))
    probes = [np.unique(np.linspace(0, count, n_probes).astype(np.int64)) for count in counts]
    probe_times = [shared_times(s, problem, at) for s, at in zip(steppings, probes, strict=True)]

    def solve(wanted: list[Array], rtol: float, floor: Array) -> tuple[list[Array], Array]:
        times, position = np.unique(np.concatenate(wanted), return_inverse=True)
        values, mesh = solver.solve(times, rtol, rtol * floor, lsoda=attempt.lsoda)
        if values.min() < -1e-6 * max(values.max(), floor.max()):
            name = problem.species[int(values.min(axis=1).argmin())]
            raise UnsolvedError(f"the true solution for {name} turns negative")
        ends = np.cumsum([len(part) for part in wanted])[:-1]
        return np.split(np.maximum(values, 0)[:, position], ends, axis=1), mesh

    floor = _floor(solver, attempt)
    checks, mesh = solve(probe_times, attempt.rtol * _CHECK_LOOSER_BY, floor)
    # A species that stays far below the others still needs relative accuracy.
    peak = np.concatenate(checks, axis=1).max(axis=1)
    floor = np.where(peak > 0, np.clip(1e-2 * peak, 1e-12 * floor, floor), floor)

    tabulated = [
        count <= NODES * len(mesh) + n_probes and total <= 2 * NODES * len(mesh) + 20_000
        for count, total in zip(counts, np.cumsum(counts), strict=True)
    ]
    wanted = [
        shared_times(stepping, problem, np.arange(count + 1 if table else 0))
        for stepping, count, table in zip(steppings, counts, tabulated, strict=True)
    ]
    wanted.append(np.empty(0) if all(tabulated) else Pieces.sample_times(mesh))
    if n * sum(map(len, wanted)) > _MOST_VALUES:
        raise UnsolvedError(f"it would take more than {_MOST_VALUES:,} values to store")
    *tables, samples = solve(wanted, attempt.rtol, floor)[0]
    pieces = Pieces.through(mesh, samples) if samples.size else None
    curves = [Table(values) if values.size or not pieces else pieces for values in tables]
    judged = [
        (curve, _distance(check, curve.at(levels, times), stepping))
        for curve, check, levels, times, stepping in zip(
            curves, checks, probes, probe_times, steppings, strict=True
        )
    ]
    return _Solved(judged, _dips(problem, checks[-1], floor))


def _dips(problem: Problem, values: Array, floor: Array) -> bool:
    if len(problem.species) > _FEW_SPECIES:  # following every tail would take too long
        return False
    resolved = values > 1e-8 * floor[:, None]
    lost = np.logical_or.accumulate(resolved, axis=1) & ~resolved
    return any(lost[flow.target].any() for flow in problem.flows if flow.target != OUTSIDE)


def _floor(solver: Solver, attempt: _Attempt) -> Array:
    """For each species, the size below which the tolerance is absolute."""
    problem = solver.problem
    y = problem.initial_values(solver.parameters)
    scale = y.max()
    if scale == 0:
        times = np.append(solver.peaks, problem.t_span)
        inflow = problem.evaluate(problem.rates, times, solver.parameters).max() * problem.duration
        scale = inflow if 0 < inflow < np.inf else 1.0
    # A tiny initial value may grow by many decades, and carries its relative error along.
    return np.clip(np.where(y > 0, y, np.inf), 1e-200, max(attempt.floor * scale, 1e-200))


def _distance(check: Array, reference: Array, stepping: Sampling) -> float:
    """The check's error against the reference, by the metric that the runs are judged by."""
    run: Indices = np.zeros(1, dtype=np.int64)
    if isinstance(stepping, Adaptive) or check.shape[1] == 1:
        return float(error_end(check[:, -1:], reference[:, -1:])[0])
    summary = ReferenceSummary(reference[:, :1])
    summary.add(reference[:, None, 1:])
    return float(summary.error(((check - reference)[:, 1:] ** 2).sum(axis=1)[:, None], run)[0])
