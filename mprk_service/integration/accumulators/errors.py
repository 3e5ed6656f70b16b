"""How far a run is from its reference. Arrays have species first and runs or variants last."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Vector, apply, fma, maximum, where
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.integration.accumulators.conservation import ordered_sum
from mprk_service.integration.accumulators.jumps import gap_across_jumps
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Judge, Problem
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE

ALL_SPECIES = Judge()
_CLOCK_ROUND_OFF = 4e-16  # of the time: one rounding in the run, and one in the reference


class _Errors(Accumulator):
    """What both kinds of step share: how a gap counts next to an event with `when`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.has_triggers:
            self.state["jump_row"], self.inputs["jump_table"] = len(problem.species), 1

    def begin(self, runs: Runs, start: Start) -> None:
        self._variant, self._jumps = start.variant, start.jumps
        if self.problem.has_triggers:
            assert start.jumps
            start.jumps.feed(runs, start.variant)

    def _counted(self, v: Values, t: Vector, gap: Vector) -> tuple[Vector, dict[str, Vector]]:
        """The part of a gap that counts, and the state that follows the jumps."""
        if not self.problem.has_triggers:
            return gap, {}
        gap, row = gap_across_jumps(v, t, abs(gap))
        return gap, {"jump_row": row}

    def _last_state(self, runs: Runs, expected: Array) -> Array:
        if not self._jumps:
            return runs["y"]
        y, end = runs["y"][..., None], np.array(self.problem.t_span[1:])
        return self._jumps.mended(y, expected[..., None], end, self._variant)[..., 0]


class ErrorsOnGrid(_Errors):
    """The errors and `oscillation` of fixed steps, from the states at the time levels."""

    at_levels_only = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        n = len(problem.species)
        self.state |= dict.fromkeys(("squares", "largest_gap", "variation"), n)
        self.row = {"reference": n}
        # Without events, the state before a step is that of the last level.
        self._last_level = "last_level" if problem.events else "y"
        if problem.events:
            self.state["last_level"] = n

    def begin(self, runs: Runs, start: Start) -> None:
        assert start.reference
        super().begin(runs, start)
        self._reference = start.reference
        self._summary = ReferenceSummary(start.reference(np.array([0]))[..., 0])
        runs[self._last_level][...] = runs["y"]

    def rows(self, levels: Indices) -> Array:
        expected = self._reference(levels)
        self._summary.add(expected)
        return expected.transpose(1, 2, 0)

    def update(self, v: Values, step: TakenStep) -> Update:
        gap, new = self._counted(v, v["t"] + step.dt, step.y - v["reference"])
        new |= {
            "squares": fma(gap, gap, v["squares"]),
            "largest_gap": maximum(abs(gap), v["largest_gap"]),
            "variation": v["variation"] + abs(step.y - v[self._last_level]),
        }
        return Update(new | {"last_level": step.y} if self.problem.events else new)

    def finish(self, runs: Runs) -> dict[str, Array]:
        summary, variant, judge = self._summary, self._variant, self.problem.judge
        gaps = summary.gaps(runs["squares"], runs["largest_gap"], variant, judge)
        last, variation = (x.take(variant, axis=1) for x in (summary.last, summary.variation))
        y = self._last_state(runs, last)
        return gaps.metrics() | {
            "error_end": error_end(y, last, judge, signed_peaks(self.problem, gaps.peak)),
            "oscillation": gaps.worst(runs["variation"] - variation),
        }


class ErrorsOnOwnSteps(_Errors):
    """The errors of adaptive steps. Each state weighs as much as the step that led to it.

    A state is measured by the step that leaves it, and the last one at the finish. By then the
    reference is known at its time, and any events there have happened.
    """

    _FED = ("reference", "piece", "pieces_left")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        vectors = ("squares", "largest_gap", "total_size", "peak_size", "reference")
        self.state |= dict.fromkeys(vectors, len(problem.species))
        self.state |= dict.fromkeys(("weight", "piece", "pieces_left"), 1)
        if problem.exact:
            self.inputs["is_exact"] = 1

    def begin(self, runs: Runs, start: Start) -> None:
        assert start.path
        super().begin(runs, start)
        self._path = start.path
        runs["reference"][...] = start.path.ends[:, start.variant, 0]
        if self.problem.exact:
            runs["is_exact"][...] = start.path.exact[start.variant]
        start.path.feed(runs, start.variant)

    def update(self, v: Values, step: TakenStep) -> Update:
        t, y, expected, weight = v["t"], v["y"], v["reference"], v["weight"]
        if self.problem.exact:
            exact = y.arithmetic.call(self.problem.exact, t, v["parameters"], y)
            expected = where(v["is_exact"], exact, expected)
        (gap, new), size = self._counted(v, t, abs(y - expected)), abs(expected)
        if self.problem.events or not self.problem.autonomous or self.problem.t_span[0]:
            # In a sudden change at a late time, the clock's own round-off makes a gap.
            blur = (_CLOCK_ROUND_OFF * abs(t) / step.dt) * abs(step.y - y)
            gap = maximum(gap - blur, 0.0)
        new |= {
            "squares": fma(weight * gap, gap, v["squares"]),
            "largest_gap": maximum(gap, v["largest_gap"]),
            "total_size": fma(weight, size, v["total_size"]),
            "peak_size": maximum(size, v["peak_size"]),
            "weight": self._share_of_span(t, step.dt),
        }
        return Update(new | {name: v[name] for name in self._FED})

    def _share_of_span(self, t: Vector, dt: Vector) -> Vector:
        start, end = self.problem.t_span
        if self.problem.log_spacing:
            return apply(Op.LOG2_RATIO, t + dt, t) * (1 / math.log2(end / start))
        return dt * (1 / self.problem.duration)

    def finish(self, runs: Runs) -> dict[str, Array]:
        expected, weight = self._path.ends[..., 1].take(self._variant, axis=1), runs["weight"]
        y = self._last_state(runs, expected)
        with np.errstate(all="ignore"):
            gap, size = np.abs(y - expected), np.abs(expected)
            gaps = Gaps(
                rms=np.sqrt(runs["squares"] + weight * gap**2),
                largest=np.maximum(runs["largest_gap"], gap),
                mean_size=runs["total_size"] + weight * size,
                peak=np.maximum(runs["peak_size"], size),
                judge=self.problem.judge,
            )
        at_end = error_end(y, expected, gaps.judge, signed_peaks(self.problem, gaps.peak))
        return gaps.metrics() | {"error_end": at_end}


@dataclass(frozen=True)
class Gaps:
    """What the errors are made of: y - r and r over a whole run, each as (species, runs).

    Where there is no reference they are NaN, which spreads to the metrics.
    """

    rms: Array
    largest: Array
    mean_size: Array
    """The mean of abs(r)."""
    peak: Array
    """The largest abs(r), with that at the start."""
    judge: Judge

    def metrics(self) -> dict[str, Array]:
        """`error`, `error_max`, and what tells of the species. By their names in a result."""
        terms = self._relative(self.rms, self.mean_size)
        with np.errstate(all="ignore"):
            error = ordered_sum(terms) / self._counted.sum(axis=0)
        worst = ((terms == terms.max(axis=0)) & self._counted).argmax(axis=0)
        size = np.take_along_axis(self.mean_size, worst[None], axis=0)[0]
        with np.errstate(all="ignore"):
            share = size / self.mean_size[self.judge.rows].max(axis=0)
        others = {
            "error_max": self.worst(self.largest),
            "worst_species": worst,
            "worst_species_size": size,
            "worst_species_share": share,
        }
        np.copyto(terms, np.nan, where=~self._counted)
        known = {name: np.where(np.isnan(error), np.nan, x) for name, x in others.items()}
        return known | {"error": error, "species_error": terms}

    def worst(self, amounts: Array) -> Array:
        """The largest of the species' amounts, each over its peak; at least 0."""
        worst: Array = self._relative(amounts, self.peak).max(axis=0, initial=0)
        return worst

    def _relative(self, amounts: Array, sizes: Array) -> Array:
        """0 for the species that do not count."""
        with np.errstate(all="ignore"):
            ratios = amounts / self._floored(sizes)
        np.copyto(ratios, 0, where=~self._counted)
        return ratios

    def _floored(self, sizes: Array) -> Array:
        return np.maximum(sizes, self.judge.floor) if self.judge.floor else sizes

    @cached_property
    def _counted(self) -> Flags:
        """The judged species, but for those that are gone at once and so have no relative error."""
        absent = self._floored(self.mean_size) <= NEGLIGIBLE_SHARE * self.peak
        counted = np.zeros(absent.shape, dtype=bool)
        counted[self.judge.rows] = ~absent[self.judge.rows]
        return counted


class ReferenceSummary:
    """The sums over a reference that errors are relative to. It is seen a few levels at a time."""

    def __init__(self, first: Array) -> None:
        """`first` is the reference at the start, as (species, variants)."""
        self.last, self._peak = first, np.abs(first)
        self._total = self.variation = np.zeros_like(first)
        self._steps = 0

    def add(self, levels: Array) -> None:
        """The next time levels, as (species, variants, levels)."""
        sizes = np.abs(levels, order="C")
        self._total = self._total + sizes.sum(axis=-1)
        self._peak = np.maximum(self._peak, sizes.max(axis=-1))
        changes = np.ascontiguousarray(np.diff(levels, prepend=self.last[..., None]))
        self.variation = self.variation + np.abs(changes).sum(axis=-1)
        self.last, self._steps = levels[..., -1], self._steps + levels.shape[-1]

    def gaps(self, squares: Array, largest: Array, variant: Indices, judge: Judge) -> Gaps:
        """From each run's sums of squared gaps and its largest gaps."""
        mean_size, peak = (x.take(variant, axis=1) for x in (self._total / self._steps, self._peak))
        return Gaps(np.sqrt(squares / self._steps), largest, mean_size, peak, judge)


def signed_peaks(problem: Problem, peak: Array) -> Array | None:
    """A signed species may end near zero by chance, so its error is held against its peak."""
    return np.where(problem.is_signed[:, None], peak, 0) if problem.signed else None


def error_end(
    y: Array, reference: Array, judge: Judge = ALL_SPECIES, least_sizes: Array | None = None
) -> Array:
    """The largest relative error of any judged species, for each column."""
    size = np.abs(reference) if least_sizes is None else np.maximum(np.abs(reference), least_sizes)
    least = np.maximum(NEGLIGIBLE_SHARE * size.max(axis=0), judge.floor)
    y, reference, size = y[judge.rows], reference[judge.rows], np.maximum(size[judge.rows], least)
    with np.errstate(all="ignore"):
        # If everything has vanished there is no scale, and so no relative error.
        ratios = np.abs(y - reference) / np.where(size, size, np.nan)
    worst: Array = np.where(y == reference, 0, ratios).max(axis=0)
    return worst
