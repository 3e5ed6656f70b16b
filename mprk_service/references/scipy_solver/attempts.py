"""One variant's reference for all of a study's step sizes, from one solve and one check."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.discontinuities.events import snapped
from mprk_service.integration.accumulators.metrics import ReferenceSummary, error_end
from mprk_service.integration.ensemble import Pause
from mprk_service.integration.stepping import (
    Adaptive,
    Listed,
    Sampling,
    shared_levels,
    shared_times,
)
from mprk_service.model.amplifiers import amplifiers
from mprk_service.model.problem import Problem
from mprk_service.references.confirmation import FEW_SPECIES, checkpoints
from mprk_service.references.curves import NODES, Curve, Pieces, Table
from mprk_service.references.regrowth import magnified, regrowing
from mprk_service.references.scipy_solver.callbacks import NegativeSolutionError, UnsolvedError
from mprk_service.references.scipy_solver.singularities import Margins, Singularity
from mprk_service.references.scipy_solver.solver import Solution, Solver

_MOST_VALUES, _MOST_LEGS = 2**25, 1000
_OVERVIEW = np.linspace(0, 1, 257)


class _Attempt(NamedTuple):
    lsoda: bool
    rtol: float
    floor: float
    """Values below this share of the problem's scale are only held to an absolute tolerance."""


class Solved(NamedTuple):
    curves: list[tuple[Curve, float]]
    checked: Array
    """The values at the `checkpoints`."""
    peaks: Array
    """Each species' largest value."""
    crossing: float | None
    dips: bool
    """Whether a species that could recover fell below what the tolerance resolves, or all did."""
    regrows: str
    """One that did, and that would grow back to a size that matters."""
    deep: bool
    singularity: Singularity | None
    """Its error is not among the curves', since no tolerance makes it smaller."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num([error for _, error in self.curves]).max())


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
) -> Solved:
    """For each stepping, the curve and its estimated error. Raises UnsolvedError."""
    solver, failures = Solver(problem, parameters, pause), []
    attempts = [attempt for attempt in _ATTEMPTS if solver.suits_lsoda or not attempt.lsoda]
    few = len(problem.species) <= FEW_SPECIES
    if few and amplifiers(problem).any():
        attempts.insert(1, _DEEP)  # the first fails if its noise grows
    for attempt in attempts:
        try:
            solved = _solve_and_check(solver, steppings, attempt)
        except UnsolvedError as error:
            failures.append(error)
            continue
        doubtful = solved.regrows or (few and solved.dips) or solved.worst > _GOOD_ENOUGH
        if attempt is attempts[0] and attempt.lsoda and doubtful:
            with suppress(UnsolvedError):
                deep = _solve_and_check(solver, steppings, _DEEP)
                better = solved.regrows or deep.worst < max(solved.worst, _GOOD_ENOUGH)
                solved = deep if better else solved
        if solved.regrows:
            raise UnsolvedError(
                f"{solved.regrows} becomes too small to follow, and then grows back"
            )
        return solved
    raise failures[0]


def solve_once(problem: Problem, parameters: Array, times: Array, pause: Pause) -> Array:
    """(species, times), unchecked: a second opinion on other values. Raises UnsolvedError."""
    solver, first = Solver(problem, parameters, pause), _ATTEMPTS[0]
    rtol, at = first.rtol * _CHECK_LOOSER_BY, snapped(times, solver.firings.time, times[0])
    return np.maximum(solver.solve(at, rtol, rtol * _floor(solver, first), lsoda=True).values, 0)


def _solve_and_check(solver: Solver, steppings: Sequence[Sampling], attempt: _Attempt) -> Solved:
    problem, n = solver.problem, len(solver.problem.species)
    counts = [shared_levels(stepping, problem) for stepping in steppings]
    n_probes = int(np.clip(2**20 // (n * len(steppings)), 8, 1024))
    probes = [np.unique(np.linspace(0, count, n_probes).astype(np.int64)) for count in counts]
    jumps = solver.firings.time

    def times_of(stepping: Sampling, levels: Indices) -> Array:
        times = shared_times(stepping, problem, levels)
        return times if isinstance(stepping, Listed) else snapped(times, jumps, problem.t_span[0])

    def solve(wanted: list[Array], rtol: float, floor: Array) -> tuple[list[Array], Solution]:
        times, position = np.unique(np.concatenate(wanted), return_inverse=True)
        solution = solver.solve(times, rtol, rtol * floor, lsoda=attempt.lsoda)
        _check_signs(problem, times, solution.values, floor)
        ends = np.cumsum([len(part) for part in wanted])[:-1]
        return np.split(np.maximum(solution.values, 0)[:, position], ends, axis=1), solution

    probe_times = list(map(times_of, steppings, probes))
    floor = _floor(solver, attempt)
    # The same whatever the steppings: just before each stop, and all over the time span.
    spread = np.union1d(checkpoints(problem, _OVERVIEW), solver.legs.latest[:_MOST_LEGS])
    margins = Margins.of(problem, solver.legs)
    (*checks, overview, beside), first = solve(
        [*probe_times, spread, margins.times], attempt.rtol * _CHECK_LOOSER_BY, floor
    )
    # A species that stays far below the others still needs relative accuracy.
    peak, mesh = overview.max(axis=1), first.mesh
    floor = np.where(peak > 0, np.clip(1e-2 * peak, 1e-12 * floor, floor), floor)

    tabulated = [
        count <= NODES * len(mesh) + n_probes and total <= 2 * NODES * len(mesh) + 20_000
        for count, total in zip(counts, np.cumsum(counts), strict=True)
    ]
    wanted = [
        times_of(stepping, np.arange(count + 1 if table else 0))
        for stepping, count, table in zip(steppings, counts, tabulated, strict=True)
    ]
    wanted.append(np.empty(0) if all(tabulated) else Pieces.sample_times(mesh))
    if n * sum(map(len, wanted)) > _MOST_VALUES:
        raise UnsolvedError(f"it would take more than {_MOST_VALUES:,} values to store")
    *tables, samples, checked = solve([*wanted, checkpoints(problem)], attempt.rtol, floor)[0]
    pieces = Pieces.through(mesh, samples, checked[:, -1], jumps) if samples.size else None
    curves = [Table(values) if values.size or not pieces else pieces for values in tables]
    judged = [
        (curve, distance(check[:, None], curve.at(levels, times)[:, None], stepping).item())
        for curve, check, levels, times, stepping in zip(
            curves, checks, probes, probe_times, steppings, strict=True
        )
    ]
    peak = np.maximum(peak, checked.max(axis=1))
    parameters = first.parameters_at(spread)
    regrows = regrowing(problem, spread, overview, parameters, attempt.rtol * floor)
    dips = _dips(problem, overview, floor)
    later_peaks = np.maximum.accumulate(overview[:, ::-1], axis=1)[:, ::-1]
    sizes = np.maximum(beside, later_peaks[:, np.searchsorted(spread, margins.times)])
    singularity = margins.singularity(problem, first.parameters_at(margins.times), beside, sizes)
    deep = attempt is _DEEP
    return Solved(judged, checked, peak, first.crossing, dips, regrows, deep, singularity)


def _check_signs(problem: Problem, times: Array, values: Array, floor: Array) -> None:
    peaks = np.maximum(values.max(axis=1), floor)
    below = values < -np.minimum(1e-6 * peaks.max(), 1e-4 * peaks)[:, None]
    if below.any():
        time, species = np.argwhere(below.T)[0]
        raise NegativeSolutionError(problem.species[species], times[time])


def _dips(problem: Problem, values: Array, floor: Array) -> bool:
    resolved = values > 1e-8 * floor[:, None]
    lost = np.logical_or.accumulate(resolved, axis=1) & ~resolved
    vanishes = values.max() > 0 and (values[:, -1] < floor).all()
    return bool(vanishes or lost[magnified(problem)].any())


def _floor(solver: Solver, attempt: _Attempt) -> Array:
    """For each species, the size below which the tolerance is absolute."""
    problem = solver.problem
    y = solver.start()[1]
    scale = y.max()
    if scale == 0:
        times = np.append(solver.legs.latest, problem.t_span)
        inflow = problem.evaluate(problem.rates, times, solver.parameters).max() * problem.duration
        scale = inflow if 0 < inflow < np.inf else 1.0
    # A tiny initial value may grow by many decades, and carries its relative error along.
    return np.clip(np.where(y > 0, y, np.inf), 1e-200, max(attempt.floor * scale, 1e-200))


def distance(check: Array, reference: Array, stepping: Sampling) -> Array:
    """The check's error by the runs' metric. Both are (species, variants, levels)."""
    if isinstance(stepping, Adaptive) or check.shape[-1] == 1:
        return error_end(check[..., -1], reference[..., -1])
    summary = ReferenceSummary(reference[..., 0])
    summary.add(reference[..., 1:])
    with np.errstate(over="ignore"):
        squares = np.ascontiguousarray((check - reference)[..., 1:] ** 2).sum(axis=-1)
    return summary.error(squares, np.arange(check.shape[1]))
