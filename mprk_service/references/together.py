"""The references of many variants at once, from the kernel, with SciPy as their check.

Each variant is solved twice, and the distance between the two gives its error. One that is in any
doubt gets no reference here, and is left to SciPy. SciPy also solves a sample of the others; if it
does not bear out one of those, all are left to it.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.ensemble import Pause
from mprk_service.integration.stepping import (
    Adaptive,
    Listed,
    Sampling,
    shared_levels,
    shared_times,
)
from mprk_service.kernel.kernel import Kernel
from mprk_service.problems.problem import Problem
from mprk_service.references.bound import UnsolvedError
from mprk_service.references.confirmation import checkpoints
from mprk_service.references.curves import NODES, Curve, Table
from mprk_service.references.numerical import distance, solve_once, solve_reference
from mprk_service.references.radau import DEEPEST
from mprk_service.references.radau_kernel import radau_kernels
from mprk_service.references.radau_runs import TooLongError, radau_paths
from mprk_service.references.regrowth import regrowing

SAMPLED_EVERY = 256
_RTOL, _CHECK_RTOL = 1e-12, 1e-11
_SURE, _AGREE, _NEVER_AGREE = 1e-9, 1e-9, 3e-7
_AT_ONCE, _PROBES = 128, 96
_OVERVIEW = np.append(np.sort(np.arange(127) * 0.6180339887 % 1), 1)  # no period divides these


class Sure(NamedTuple):
    """One variant's reference, with an entry for each stepping."""

    curves: list[Curve]
    errors: list[float]


def solve_together(
    problem: Problem, parameters: Array, steppings: Sequence[Sampling], pause: Pause
) -> dict[int, Sure]:
    """By variant, those that are beyond doubt."""
    kernels, count = radau_kernels(problem), parameters.shape[1]
    if not kernels:
        return {}
    kernel = kernels.suited_to(count)
    sure: dict[int, Sure] = {}
    first, at_once = 0, _AT_ONCE
    while first < count:
        try:
            group = _Group(problem, parameters[:, first : first + at_once], kernel, pause)
        except TooLongError:
            first, at_once = first + (at_once == 1), max(1, at_once // 4)
            continue
        found = group.references(steppings)
        if not all(map(group.borne_out, list(found)[-len(sure) % SAMPLED_EVERY :: SAMPLED_EVERY])):
            return {}
        sure |= {first + variant: each for variant, each in found.items()}
        first += at_once
    return sure


class _Group:
    def __init__(self, problem: Problem, parameters: Array, kernel: Kernel, pause: Pause) -> None:
        self._problem, self._parameters, self._pause = problem, parameters, pause
        self._paths, self._check = (
            radau_paths(problem, parameters, kernel, rtol, pause) for rtol in (_RTOL, _CHECK_RTOL)
        )
        self._times = times = checkpoints(problem, _OVERVIEW)
        self._views: list[Sampling] = [Listed(times), Adaptive(_RTOL)]
        """What decides whether a variant is sure, so that this does not depend on the study."""
        self._errors = np.array([self._error(view) for view in self._views])
        values = self._paths.pieces.at(times)
        negative = (values.min(axis=2) < -1e-9 * values.max(axis=2) - DEEPEST).any(axis=1)
        self._sure = (self._errors <= _SURE).all(axis=0) & ~negative
        self._sure &= ~(self._paths.failed | self._check.failed)
        for variant in np.flatnonzero(self._sure & self._paths.dipped).tolist():
            self._sure[variant] = not self._may_regrow(variant)

    def references(self, steppings: Sequence[Sampling]) -> dict[int, Sure]:
        pieces, variants = self._paths.pieces, np.flatnonzero(self._sure).tolist()
        if not variants:
            return {}
        counts = [1 + shared_levels(stepping, self._problem) for stepping in steppings]
        # Both forms give the same bits; the smaller one travels.
        room, curves = NODES * len(pieces.rows) / len(self._sure), []
        shared: list[Curve] = [pieces.of(v) for v in variants] if sum(counts) > room else []
        for stepping, count, total in zip(steppings, counts, np.cumsum(counts), strict=True):
            if total > room:
                curves.append(shared)
                continue
            values = pieces.at(shared_times(stepping, self._problem, np.arange(count)))
            np.maximum(values, 0, out=values)
            curves.append([Table(values[v]) for v in variants])
        errors = np.array([self._error(stepping) for stepping in steppings])[:, variants].T.tolist()
        each = map(Sure, map(list, zip(*curves, strict=True)), errors)
        return dict(zip(variants, each, strict=True))

    def borne_out(self, variant: int) -> bool:
        """One plain solve is mostly enough. If not, SciPy may take all its usual care."""
        problem, parameters, times = self._problem, self._parameters[:, variant], self._times
        levels = np.arange(len(times))
        values = self._paths.pieces.of(variant).at(levels, times)[:, None]

        def apart(other: Array) -> Array:
            return np.concatenate([distance(other[:, None], values, view) for view in self._views])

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
        last = shared_levels(stepping, self._problem)
        levels = np.unique(np.linspace(0, last, _PROBES).astype(np.int64))
        times = shared_times(stepping, self._problem, levels)
        check, values = (
            np.maximum(paths.pieces.at(times), 0).transpose(1, 0, 2)
            for paths in (self._check, self._paths)
        )
        # Where both solves are down to round-off, their distance can be small by chance.
        return 2 * distance(check, values, stepping) + _RTOL

    def _may_regrow(self, variant: int) -> bool:
        problem, pieces = self._problem, self._paths.pieces.of(variant)
        if any(min(event.targets) < len(problem.parameters) for event in problem.events):
            return True
        times = np.union1d(self._times, pieces.rows[:, 0])
        parameters = np.repeat(self._parameters[:, [variant]], len(times), axis=1)
        atol = np.full(len(problem.species), DEEPEST)
        return bool(regrowing(problem, times, pieces.at(np.arange(0), times), parameters, atol))
