"""The references of many variants at once, from the kernel, with SciPy as their check.

Each variant is solved twice, and the distance between the two gives its error. One that is in any
doubt gets no reference here, and is left to SciPy. SciPy also solves a sample of the others; if it
does not confirm one of those, all go to it, and their errors cover the gap between the two.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.discontinuities.sharpness import may_pulse
from mprk_service.integration.accumulators.errors import error_end, signed_peaks
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.integration.ensemble import Pause
from mprk_service.integration.stepping import (
    Adaptive,
    Listed,
    Sampling,
    shared_levels,
    shared_times,
)
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.autocatalysis import autocatalytic
from mprk_service.model.problem import Problem
from mprk_service.model.signed import lower_bounds
from mprk_service.model.thresholds import SMALLEST_RESOLVED
from mprk_service.references.comparison import aperiodic_shares, check_times, distance, probes
from mprk_service.references.curves import NODES, Curve, Table
from mprk_service.references.radau.kernel import radau_kernels
from mprk_service.references.radau.runs import RTOL, TooLongError, radau_paths
from mprk_service.references.regrowth import magnified, regrowing
from mprk_service.references.scipy_solver.attempts import solve_once, solve_reference
from mprk_service.references.scipy_solver.callbacks import UnsolvedError

SAMPLED_EVERY = 256
_SURE = 1e-9  # a variant with a larger error, or a larger undershoot, is left to SciPy
_AGREE, _NEVER_AGREE = 1e-9, 3e-7  # between these, the methods agree if their own errors explain it
_AT_ONCE, _PROBES = 128, 128
_OVERVIEW = aperiodic_shares(0, 127)


class KernelReference(NamedTuple):
    """One variant's reference, with an entry for each stepping."""

    curves: list[Curve]
    errors: list[float]
    jumps: Array | None
    """For all of them, as `Jumps` takes them."""
    first_crossing: float
    """Of a switch in the state; infinite if there is none."""


def solve_in_kernel(
    problem: Problem, parameters: Array, steppings: Sequence[Sampling], pause: Pause
) -> tuple[dict[int, KernelReference], bool]:
    """By variant, those that the kernel is sure of; and whether SciPy confirms their sample."""
    kernels, confirmed = (
        radau_kernels(problem, pulses=bool(may_pulse(problem, parameters).any())),
        True,
    )
    sure: dict[int, KernelReference] = {}
    if not kernels:
        return sure, confirmed
    kernel = kernels.suited_to(parameters.shape[1])
    # Tiny values can be mere round-off, which no step follows. Then fewer species are tried.
    most, fewest = autocatalytic(problem) | magnified(problem), magnified(problem)
    for followed in [most, fewest] if (most != fewest).any() else [most]:
        left, at_once = [v for v in range(parameters.shape[1]) if v not in sure], _AT_ONCE
        while part := left[:at_once]:
            try:
                group = _Group(problem, parameters[:, part], kernel, followed, pause)
            except TooLongError:
                left = left[1:] if len(part) == 1 else left
                at_once = max(1, len(part) // 4)
                continue
            found, left = group.references(steppings), left[at_once:]
            sample = list(found)[-len(sure) % SAMPLED_EVERY :: SAMPLED_EVERY]
            confirmed = confirmed and all(map(group.scipy_confirms, sample))
            sure |= {part[at]: each for at, each in found.items()}
    return sure, confirmed


def gap_to_scipy(
    problem: Problem, stepping: Sampling, ours: Curve, theirs: Curve, jumps: Jumps
) -> float:
    """How far the kernel's curve is from SciPy's; 0 if they agree."""
    at = probes(problem, stepping, _PROBES)
    check, values = (curve.at(*at)[:, None] for curve in (ours, theirs))
    check = jumps.mended(check, values, at[1])
    least = signed_peaks(problem, np.abs(values).max(axis=-1))
    apart = distance(check, values, stepping, problem.judge, least).item()
    return apart if apart > _AGREE else 0.0


class _Group:
    def __init__(
        self, problem: Problem, parameters: Array, kernel: Kernel, followed: Flags, pause: Pause
    ) -> None:
        self._problem, self._parameters, self._pause = problem, parameters, pause
        self._paths, self._check = (
            radau_paths(problem, parameters, kernel, followed, pause, rough=rough)
            for rough in (False, True)
        )
        self._jumps = Jumps(problem, self._paths.jumps)
        self._times = times = check_times(problem, _OVERVIEW)
        self._views: list[Sampling] = [Listed(times), Listed(times[-1:])]
        """What decides whether a variant is sure, so that this does not depend on the study."""
        values = self._paths.pieces.at(times)
        self._least_sizes = signed_peaks(problem, np.abs(values).max(axis=2).T)
        self._errors = np.array([self._error(view) for view in self._views])
        undershoot = -_SURE * values.max(axis=2) - SMALLEST_RESOLVED
        negative = (values.min(axis=2) < undershoot)[:, problem.unsigned].any(axis=1)
        self._sure = (self._errors <= _SURE).all(axis=0) & ~negative
        self._sure &= ~(self._paths.failed | self._check.failed)
        dipped = self._paths.lost_below[autocatalytic(problem)].any(axis=0)
        for variant in np.flatnonzero(self._sure & dipped).tolist():
            self._sure[variant] = not self._may_regrow(variant)

    def references(self, steppings: Sequence[Sampling]) -> dict[int, KernelReference]:
        pieces, variants = self._paths.pieces, np.flatnonzero(self._sure).tolist()
        if not variants:
            return {}
        counts = [1 + shared_levels(stepping, self._problem) for stepping in steppings]
        # Both forms give the same bits; the smaller one travels. Adaptive runs need the pieces.
        room = NODES * len(pieces.rows) / len(self._sure)
        if any(isinstance(stepping, Adaptive) for stepping in steppings):
            room = 0
        shared: list[Curve] = list(map(pieces.of, variants)) if sum(counts) > room else []
        curves: list[list[Curve]] = []
        for stepping, count, total in zip(steppings, counts, np.cumsum(counts), strict=True):
            # Only a grid's levels, or an instant that was searched for, may be off by round-off.
            is_exact = isinstance(stepping, Listed) and not self._problem.has_triggers
            own = pieces.without_slack() if is_exact else pieces
            if total > room:
                curves.append(shared if own is pieces else list(map(own.of, variants)))
                continue
            values = own.at(shared_times(stepping, self._problem, np.arange(count)))
            np.maximum(values, own.lower_bounds, out=values)
            curves.append([Table(values[v]) for v in variants])
        errors = np.array([self._error(stepping) for stepping in steppings])[:, variants].T.tolist()
        jumps = [self._paths.jumps[variant] for variant in variants]
        crossings = self._paths.first_crossings[variants].tolist()
        each = map(KernelReference, map(list, zip(*curves, strict=True)), errors, jumps, crossings)
        return dict(zip(variants, each, strict=True))

    def scipy_confirms(self, variant: int) -> bool:
        """One plain solve is mostly enough. If not, SciPy may take all its usual care."""
        problem, parameters, times = self._problem, self._parameters[:, variant], self._times
        levels = np.arange(len(times))
        values = self._paths.pieces.of(variant).at(levels, times)[:, None]
        least = signed_peaks(problem, np.abs(values).max(axis=-1))

        def apart(other: Array) -> Array:
            other = self._jumps.mended(other[:, None], values, times, np.array([variant]))[:, 0]
            along = distance(other[:, None], values, self._views[0], problem.judge)
            return np.append(along, error_end(other[:, -1:], values[..., -1], problem.judge, least))

        with suppress(UnsolvedError):
            if apart(solve_once(problem, parameters, times, self._pause)).max() <= _AGREE:
                return True
        with suppress(UnsolvedError):
            solved = solve_reference(problem, parameters, self._views, self._pause)
            curves, errors = zip(*solved.curves, strict=True)
            allowed = np.clip(10 * (self._errors[:, variant] + errors), _AGREE, _NEVER_AGREE)
            return bool((apart(curves[0].at(levels, times)) <= allowed).all())
        return False

    def _error(self, stepping: Sampling) -> Array:
        times = probes(self._problem, stepping, _PROBES)[1]
        check, values = (
            np.maximum(paths.pieces.at(times), lower_bounds(self._problem)).transpose(1, 0, 2)
            for paths in (self._check, self._paths)
        )
        check = self._jumps.mended(check, values, times)
        # Where both solves are down to round-off, their distance can be small by chance.
        return 2 * distance(check, values, stepping, self._problem.judge, self._least_sizes) + RTOL

    def _may_regrow(self, variant: int) -> bool:
        problem, pieces = self._problem, self._paths.pieces.of(variant)
        if any(min(event.targets) < len(problem.parameters) for event in problem.events):
            return True
        times = np.union1d(self._times, pieces.rows[:, 0])
        parameters = np.repeat(self._parameters[:, [variant]], len(times), axis=1)
        atol = RTOL * np.maximum(self._paths.lost_below[:, variant], SMALLEST_RESOLVED)
        return bool(regrowing(problem, times, pieces.at(np.arange(0), times), parameters, atol))
