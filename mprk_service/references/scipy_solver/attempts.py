"""One variant's reference from SciPy, for all of a study's step sizes.

An attempt is two solves, of which the looser gives the other's error. If one attempt fails, the
next takes a looser tolerance or another method.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.diagnostics import of_references
from mprk_service.discontinuities.instants import TIME_ROUND_OFF, snapped
from mprk_service.integration.accumulators.errors import signed_peaks
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.integration.ensemble import Pause
from mprk_service.integration.stepping import (
    Adaptive,
    Listed,
    Sampling,
    shared_levels,
    shared_times,
)
from mprk_service.model.autocatalysis import autocatalytic
from mprk_service.model.problem import Problem
from mprk_service.model.signed import lower_bounds
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE, SMALLEST_RESOLVED
from mprk_service.references.comparison import FEW_SPECIES, check_times, distance, probes
from mprk_service.references.curves import NODES, Curve, Pieces, Table
from mprk_service.references.regrowth import magnified, regrowing
from mprk_service.references.scipy_solver.callbacks import UnsolvedError
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.references.scipy_solver.events import VariantEvents
from mprk_service.references.scipy_solver.singularities import MOST_SEGMENTS, Margins, Singularity
from mprk_service.references.scipy_solver.solver import Solution, Solver

_MOST_VALUES = 2**25
_OVERVIEW = np.linspace(0, 1, 257)  # shares of the time span
_CHECK_LOOSER_BY = 10
_GOOD_ENOUGH = 1e-8  # a larger error is worth an attempt that follows tiny values
_OWN_FLOOR_SHARE = 1e-2  # of its peak, down to which even a small species is held to rtol
_SIGNED_FLOOR_SHARE = 1e-4  # the same for a signed species, which at 0 may be a mere difference
_LEAST_FLOOR = 1e-200  # LSODA divides by atol
_RESOLVED_SHARE = 1e-8  # of its floor, below which a species is lost in the absolute tolerance
_NEGATIVE_OF_LARGEST, _NEGATIVE_OF_OWN = 1e-6, 1e-4  # of a peak; less may be the solver's error
_FAINT_SHARE = 1e-3  # of the floor; it makes a dip of 100 absolute tolerances count
_SAME_DIP = 1e-3  # two solves' errors do not agree so closely


class _Attempt(NamedTuple):
    lsoda: bool
    rtol: float
    floor: float
    """Values below this share of the problem's scale are only held to an absolute tolerance."""
    patient: bool = True
    """Whether it goes on although its pace is hopeless. A looser attempt follows if not."""


# A jump in a rate defeats a tiny absolute tolerance, and no one method solves everything.
_ATTEMPTS = (
    _Attempt(lsoda=True, rtol=1e-13, floor=1e-10, patient=False),
    _Attempt(lsoda=True, rtol=1e-12, floor=1e-2, patient=False),
    _Attempt(lsoda=True, rtol=1e-9, floor=1e-2),
    _Attempt(lsoda=False, rtol=1e-10, floor=1e-2),
)
_ROUGH_ATTEMPTS = (
    _Attempt(lsoda=True, rtol=1e-9, floor=1e-10),
    _Attempt(lsoda=True, rtol=1e-8, floor=1e-2),
)
# On many species without a band, as in atmospheric chemistry, LSODA takes four times as many steps
# at 1e-13 as at 1e-12. Following all their tiny values costs as much again.
_LARGE_NETWORK = _Attempt(lsoda=True, rtol=1e-12, floor=1e-10, patient=False)
_GOOD_FOR_LARGE_NETWORK = 1e-6
_ROUGH_EFFORT = 0.25  # a server waits for these while it checks a study
_FOLLOWING_TINY = _Attempt(lsoda=True, rtol=1e-12, floor=SMALLEST_RESOLVED)


class Solved(NamedTuple):
    curves: list[tuple[Curve, float]]
    """For each stepping, with its estimated error."""
    checked: Array
    """The values at the `check_times`."""
    peaks: Array
    """Each species' largest size."""
    crossing: float | None
    """When the state first passes a switch."""
    unsearched_from: float | None
    """When the search for pulses gave up."""
    jumps: Array | None
    """As `Jumps` takes them."""
    loses_species: bool
    """Whether one that may matter fell below what the tolerance resolves, or all did."""
    regrows: str
    """The name of one that did, and that would grow back to a size that matters."""
    follows_tiny: bool
    singularity: Singularity | None
    """Its error is not among the curves', since no tolerance makes it smaller."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num([error for _, error in self.curves]).max())


def solve_reference(
    problem: Problem, parameters: Array, steppings: Sequence[Sampling], pause: Pause
) -> Solved:
    """The first attempt that succeeds. Raises the UnsolvedError of the first, if none does."""
    solver, failures = Solver(problem, parameters, pause), []
    attempts = [attempt for attempt in _ATTEMPTS if solver.suits_lsoda or not attempt.lsoda]
    few = len(problem.species) <= FEW_SPECIES
    if few and autocatalytic(problem).any():
        attempts.insert(1, _FOLLOWING_TINY)  # the first fails if its noise grows
    good_enough = _GOOD_ENOUGH
    if not few and attempts[0].lsoda and not equations(problem).band:
        attempts[0], good_enough = _LARGE_NETWORK, _GOOD_FOR_LARGE_NETWORK
    for attempt in attempts:
        try:
            solved = _solve_and_check(solver, steppings, attempt)
        except UnsolvedError as error:
            failures.append(error)
            continue
        doubtful = solved.regrows or (few and solved.loses_species) or solved.worst > good_enough
        if attempt is attempts[0] and attempt.lsoda and doubtful:
            with suppress(UnsolvedError):
                again = _solve_and_check(solver, steppings, _FOLLOWING_TINY)
                if solved.regrows or again.worst < max(solved.worst, good_enough):
                    solved = again
        if solved.regrows:
            raise UnsolvedError(of_references.GROWS_BACK(species=solved.regrows))
        return solved
    raise failures[0]


def solve_once(problem: Problem, parameters: Array, times: Array, pause: Pause) -> Array:
    """(species, times), unchecked: a second opinion on other values. Raises UnsolvedError."""
    solver, first = Solver(problem, parameters, pause), _ATTEMPTS[0]
    rtol, at = first.rtol * _CHECK_LOOSER_BY, snapped(times, solver.schedule.firings.time, times[0])
    solution = solver.solve(
        at, rtol, rtol * _floor(solver, first), lsoda=True, patient=first.patient
    )
    return np.maximum(solution.values, lower_bounds(problem))


def where_negative(
    problem: Problem, parameters: Array, times: Array, pause: Pause
) -> tuple[Flags, int]:
    """(species, times) from one rough solve, and about how many evaluations that took.

    Raises UnsolvedError.
    """
    solver, failures = Solver(problem, parameters, pause, effort=_ROUGH_EFFORT), []
    for attempt in _ROUGH_ATTEMPTS:
        try:
            return _where_negative(solver, times, attempt)
        except UnsolvedError as error:
            failures.append(error)
    raise failures[0]


def _where_negative(solver: Solver, times: Array, attempt: _Attempt) -> tuple[Flags, int]:
    problem, floor = solver.problem, _floor(solver, attempt)

    def solve(rtol: float) -> Solution:
        return solver.solve(times, rtol, rtol * floor, lsoda=solver.suits_lsoda, pulses=False)

    first = solve(attempt.rtol)
    negative, evaluations = _is_negative(problem, first.values, floor), 2 * len(first.mesh)
    # What a signed species feeds may be negative however tiny it is, and a run would follow that.
    faint = _is_negative(problem, first.values, (0 if problem.signed else _FAINT_SHARE) * floor)
    if (faint.any(axis=1) == negative.any(axis=1)).all():
        return negative, evaluations
    # A faint dip is true if a tighter solve finds the same.
    lowest = solve(attempt.rtol / _CHECK_LOOSER_BY).values.min(axis=1)
    same = np.isclose(first.values.min(axis=1), lowest, rtol=_SAME_DIP, atol=0)
    return negative | (faint & same[:, None]), 2 * evaluations


def _solve_and_check(solver: Solver, steppings: Sequence[Sampling], attempt: _Attempt) -> Solved:
    problem, n = solver.problem, len(solver.problem.species)
    counts = [shared_levels(stepping, problem) for stepping in steppings]
    events, lowest = solver.schedule.firings.time, lower_bounds(problem)

    def as_meant(stepping: Sampling, times: Array) -> Array:
        return times if isinstance(stepping, Listed) else snapped(times, events, problem.t_span[0])

    def solve(wanted: list[Array], rtol: float, floor: Array) -> tuple[list[Array], Solution]:
        times, position = np.unique(np.concatenate(wanted), return_inverse=True)
        solution = solver.solve(
            times, rtol, rtol * floor, lsoda=attempt.lsoda, patient=attempt.patient
        )
        _check_signs(problem, times, solution.values, floor)
        ends = np.cumsum([len(part) for part in wanted])[:-1]
        return np.split(np.maximum(solution.values, lowest)[:, position], ends, axis=1), solution

    # The loose solve: at some levels of each stepping, and at times that depend on none of them.
    n_probes = int(np.clip(2**20 // (n * len(steppings)), 8, 1024))
    probe_levels, probe_times = zip(*(probes(problem, s, n_probes) for s in steppings), strict=True)
    probe_times = tuple(map(as_meant, steppings, probe_times))
    floor = _floor(solver, attempt)
    spread = np.union1d(check_times(problem, _OVERVIEW), solver.segments.latest[:MOST_SEGMENTS])
    margins = Margins.of(problem, solver.segments)
    (*checks, overview, at_margins), loose = solve(
        [*probe_times, spread, margins.times], attempt.rtol * _CHECK_LOOSER_BY, floor
    )

    # The tight solve: at every level of the coarser grids, and for polynomials that serve the rest.
    sizes = np.abs(overview)
    peak, mesh = sizes.max(axis=1), loose.mesh
    own_floor = np.clip(_OWN_FLOOR_SHARE * peak, NEGLIGIBLE_SHARE * floor, floor)
    if attempt is not _FOLLOWING_TINY:
        own_floor = np.where(problem.is_signed, _SIGNED_FLOOR_SHARE * peak + own_floor, own_floor)
    floor = np.where(peak > 0, own_floor, floor)
    tabulated = [
        count <= NODES * len(mesh) + n_probes
        and total <= 2 * NODES * len(mesh) + 20_000
        and not isinstance(stepping, Adaptive)
        for stepping, count, total in zip(steppings, counts, np.cumsum(counts), strict=True)
    ]
    wanted = [
        as_meant(stepping, shared_times(stepping, problem, np.arange(count + 1 if table else 0)))
        for stepping, count, table in zip(steppings, counts, tabulated, strict=True)
    ]
    wanted.append(np.empty(0) if all(tabulated) else Pieces.sample_times(mesh))
    if n * sum(map(len, wanted)) > _MOST_VALUES:
        raise UnsolvedError(of_references.TOO_LARGE(values=_MOST_VALUES))
    wanted.append(check_times(problem))
    (*tables, samples, checked), tight = solve(wanted, attempt.rtol, floor)
    if loose.jumps is not None and tight.jumps is not None:
        events = loose.jumps[:, 0]
        samples = _on_one_side(samples, wanted[-2], tight.jumps)
    pieces = Pieces.through(mesh, samples, checked[:, -1], events, lowest) if samples.size else None
    curves = [Table(values) if values.size or not pieces else pieces for values in tables]

    judge, least = problem.judge, signed_peaks(problem, peak[:, None])
    jumps, errors = Jumps(problem, [loose.jumps]), []
    for curve, check, levels, times, stepping in zip(
        curves, checks, probe_levels, probe_times, steppings, strict=True
    ):
        values = curve.at(levels, times)[:, None]
        mended = jumps.mended(check[:, None], values, times)
        errors.append(distance(mended, values, stepping, judge, least).item())
    later_peaks = np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1]
    margin_sizes = np.maximum(
        abs(at_margins), later_peaks[:, np.searchsorted(spread, margins.times)]
    )
    atol = attempt.rtol * floor
    return Solved(
        curves=list(zip(curves, errors, strict=True)),
        checked=checked,
        peaks=np.maximum(peak, np.abs(checked).max(axis=1)),
        crossing=loose.crossing,
        unsearched_from=loose.unsearched_from,
        jumps=loose.jumps,
        loses_species=_loses_species(problem, sizes, floor),
        regrows=regrowing(problem, spread, overview, loose.parameters_at(spread), atol),
        follows_tiny=attempt is _FOLLOWING_TINY,
        singularity=margins.singularity(
            problem, loose.parameters_at(margins.times), at_margins, margin_sizes
        ),
    )


def _is_negative(problem: Problem, values: Array, floor: Array) -> Flags:
    """By more than the solver's error, and without being signed."""
    peaks = np.maximum(values.max(axis=1), floor)
    allowed = np.minimum(_NEGATIVE_OF_LARGEST * peaks.max(), _NEGATIVE_OF_OWN * peaks)
    return np.asarray(values < lower_bounds(problem) - allowed[:, None])


def _on_one_side(samples: Array, times: Array, jumps: Array) -> Array:
    """The mesh is that of another solve, whose events came slightly sooner or later. So one of its
    shortest steps may hold a jump, which no polynomial follows. Such a step is made constant."""
    at = jumps[jumps[:, 1:].any(axis=1), 0]
    sides = np.searchsorted(at - TIME_ROUND_OFF * np.abs(at), times, "right").reshape(-1, NODES)
    by_step = samples.reshape(len(samples), -1, NODES)
    holds_jump = sides[:, :1] != sides[:, -1:]
    return np.where(holds_jump, by_step[..., [NODES // 2]], by_step).reshape(samples.shape)


def _check_signs(problem: Problem, times: Array, values: Array, floor: Array) -> None:
    for time, species in np.argwhere(_is_negative(problem, values, floor).T)[:1]:
        name = problem.species[species]
        raise UnsolvedError(of_references.TURNS_NEGATIVE(species=name, t=times[time]))


def _loses_species(problem: Problem, values: Array, floor: Array) -> bool:
    resolved = values > _RESOLVED_SHARE * floor[:, None]
    lost = np.logical_or.accumulate(resolved, axis=1) & ~resolved
    all_vanish = values.max() > 0 and (values[:, -1] < floor).all()
    return bool(all_vanish or lost[magnified(problem)].any())


def _floor(solver: Solver, attempt: _Attempt) -> Array:
    """For each species, the size below which the tolerance is absolute."""
    problem, y = solver.problem, np.abs(VariantEvents(solver.schedule).y)
    scale = y.max()
    if scale == 0:
        times = np.append(solver.segments.latest, problem.t_span)
        inflow = problem.evaluate(problem.rates, times, solver.parameters).max() * problem.duration
        scale = inflow if 0 < inflow < np.inf else 1.0
    # A tiny initial value may grow by many decades, and carries its relative error along.
    largest = max(attempt.floor * scale, _LEAST_FLOOR)
    return np.clip(np.where(y > 0, y, np.inf), _LEAST_FLOOR, largest)
