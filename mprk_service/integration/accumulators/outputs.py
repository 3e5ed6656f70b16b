"""A problem's outputs: peaks, integrals and values at given times, from each step's interpolant."""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.discontinuities.instants import (
    TIME_ROUND_OFF,
    evaluate_at_instant,
    jumps_in_time,
    snapped,
)
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.integration.accumulators.interpolant import (
    HISTORY,
    Change,
    Interpolant,
    change_of,
)
from mprk_service.integration.accumulators.output_checks import are_conserved, within_sign
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem

_RESULTS = {"peak": ("highest", "when"), "area": ("area",), "sample": ("sample",), "final": ()}
"""The vectors of each group of outputs. A minimum is the peak of the negated expression."""

_SHORTEST_FOR_OUTPUTS, _SHORTEST_OF_SPAN = 1e-11, 1e-16
"""At a pole no step would do. So one below these shares of the time and of the span passes."""

_ROUND_OFF = 2e-16  # of a species
_TRUE_SHARE = 0.1  # of an error estimate, which belongs to a solution of lower order
_LEAST_DOUBT = 1e-13  # below what any tolerance asks for


def needs_instants(problem: Problem) -> bool:
    """Whether a peak may have a value at a switch that it has on neither side, as with t == 12."""
    peak = problem.outputs.expressions.get("peak") if problem.outputs else None
    return bool(
        peak and jumps_in_time(peak) and np.isin(peak.code[:, 0], [Op.LESS, Op.LESS_EQUAL]).any()
    )


class Outputs(Accumulator):
    """Beside its result, each group keeps its `mean_height` over the run, and its `doubt`: how far
    a pole, or terms that cancel, may have put the result off."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._routines = problem.outputs.followed if problem.outputs else {}
        for group, routine in self._routines.items():
            self._keep(group, routine, *HISTORY)
        if self._routines:
            self.state["last_dt"] = 1
        if "sample" in self._routines:
            self.inputs["sample.time"] = len(self._routines["sample"].outputs)

    def _keep(self, group: str, routine: Routine, *names: str) -> None:
        for name in (*names, "mean_height", "doubt", *_RESULTS[group]):
            self.state[f"{group}.{name}"] = len(routine.outputs)

    def begin(self, runs: Runs, start: Start) -> None:
        if self._routines:
            runs["last_dt"][...] = np.inf
        if "peak" in self._routines:
            runs["peak.highest"][...] = -np.inf
        if self.problem.outputs and "sample" in self._routines:
            times = self.problem.evaluate(self.problem.outputs.times, 0.0, start.parameters)
            runs["sample.time"][...] = times
        self.at_instant(runs, np.array(self.problem.t_span[0]))

    def update(self, v: Values, step: TakenStep) -> Update:
        new, errors = {"last_dt": step.dt} if self._routines else {}, list[Vector]()
        for group, routine in self._routines.items():
            curve = Interpolant(self.problem, group, v, step)
            error, unfollowed = self._control(group, curve, v, step)
            doubt = self._noise(routine, v, step) + curve.within_margin + unfollowed
            results = curve.history | _UPDATES[group](curve, v, step.dt, doubt)
            results["mean_height"] = v[f"{group}.mean_height"] + curve.height * curve.share_of_span
            new |= {f"{group}.{name}": value for name, value in results.items()}
            errors += error
        return Update(new, errors)

    def _control(
        self, group: str, curve: Interpolant, v: Values, step: TakenStep
    ) -> tuple[list[Vector], Vector | float]:
        """The errors that the step must keep below 1, and the change that it could not follow."""
        return [], 0.0

    def _noise(self, routine: Routine, v: Values, step: TakenStep) -> Vector:
        """How far the species' errors move the expressions. That is large where terms cancel."""

        def effect(kind: Change, amounts: Vector) -> Vector:
            change = change_of(routine, len(self.problem.parameters), kind)
            t = step.ends()[1].t
            return maximum(abs(t.arithmetic.call(change, t, v["parameters"], step.y, amounts)), 0.0)

        noise = _ROUND_OFF * effect(Change.AT_MOST, abs(step.y))
        if step.accuracy:
            tolerance = step.accuracy.tolerance
            estimate = minimum(maximum(step.accuracy.estimate, 0 - tolerance), tolerance)
            noise += _TRUE_SHARE * effect(Change.SIGNED, estimate)
        return noise

    def at_instant(self, runs: Runs, t: Array) -> None:
        """Steps see a peak on either side of an instant, but not at it."""
        if "peak" in self._routines:
            value, highest = self._at(runs, "peak", t), runs["peak.highest"]
            runs["peak.when"][...] = np.where(value > highest, t, runs["peak.when"])
            highest[...] = np.fmax(highest, value)

    def _at(self, runs: Runs, group: str, t: Array | float) -> Array:
        assert self.problem.outputs
        routine = self.problem.outputs.expressions[group]
        return evaluate_at_instant(self.problem, routine, t, runs["parameters"], runs["y"])

    def finish(self, runs: Runs) -> dict[str, Array]:
        """The state at the end is the one after any event there."""
        problem = self.problem
        if not problem.outputs:
            return {}
        end, by_kind = problem.t_span[1], {}
        self.at_instant(runs, np.array(end))
        values = self._values = {g: self._value(runs, g) for g in problem.outputs.expressions}
        if "final" in values:
            by_kind["final"] = values["final"]
        if "sample" in values:
            by_kind["at"] = values["sample"]
        if "area" in values:
            by_kind |= {"integral": values["area"], "mean": values["area"] / problem.duration}
        if "peak" in values:
            when = np.where(np.isnan(values["peak"]), np.nan, np.minimum(runs["peak.when"], end))
            by_kind |= {
                "max": values["peak"],
                "min": 0 - values["peak"],
                "argmax": when,
                "argmin": when,
            }
        return {each.variable: by_kind[each.kind][each.position] for each in problem.outputs.named}

    def _value(self, runs: Runs, group: str) -> Array:
        problem, (start, end) = self.problem, self.problem.t_span
        if group == "final":
            return self._at(runs, group, end)
        value = runs[f"{group}.{_RESULTS[group][0]}"]
        if group == "peak":
            value = np.where(value > -np.inf, value, np.nan)
        if group == "sample":
            times = snapped(runs["sample.time"], np.array(problem.t_span), start)
            value = np.where(times == end, self._at(runs, group, end), value)
            value[(times < start) | ~(times <= end)] = np.nan
        signed = within_sign(problem, self._routines[group], runs["parameters"], value)
        return np.where(runs["min_value"] >= 0, signed, value)

    def doubts(self, runs: Runs) -> dict[str, Array]:
        """After `finish`. An output that is near 0 by chance is held to its mean height."""
        outputs, shares = self.problem.outputs, {}
        for group, routine in outputs.expressions.items() if outputs else ():
            if f"{group}.doubt" not in runs:
                continue
            value = 0 if group == "area" else np.abs(self._values[group])
            with np.errstate(all="ignore"):
                share = runs[f"{group}.doubt"] / np.maximum(runs[f"{group}.mean_height"], value)
            if (share > _LEAST_DOUBT).any():
                first = runs["parameters"][:, 0], runs["y"][:, 0]
                share[are_conserved(self.problem, routine, *first)] = 0
            shares[group] = share
        named = outputs.named if outputs else ()
        return {o.name: shares[o.group][o.position] for o in named if o.group in shares}


class ControlledOutputs(Outputs):
    """Adaptive steps must follow the outputs too. They promise an accuracy, so even the final
    values get a doubt."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._final = problem.outputs.expressions.get("final") if problem.outputs else None
        if self._final:
            self._keep("final", self._final)

    def update(self, v: Values, step: TakenStep) -> Update:
        new, errors = super().update(v, step)
        if self._final:
            t, share = step.ends()[1].t, step.dt / self.problem.duration
            height = maximum(abs(t.arithmetic.call(self._final, t, v["parameters"], step.y)), 0.0)
            new = {
                **new,
                "final.mean_height": v["final.mean_height"] + height * share,
                "final.doubt": self._noise(self._final, v, step),
            }
        return Update(new, errors)

    def _control(
        self, group: str, curve: Interpolant, v: Values, step: TakenStep
    ) -> tuple[list[Vector], Vector | float]:
        assert step.accuracy
        # An integral is held to its own size, which a brief spike hardly raises. A peak is held to
        # its record, and not to a value such as 1e9 that stands for "outside the window".
        typical = v[f"{group}.mean_height"]
        if group == "peak":
            typical = where(
                maximum(curve.first, curve.last) > v["peak.highest"], 0.0, abs(v["peak.highest"])
            )
        error, near_pole = curve.error(step.accuracy, maximum(curve.height, typical))
        shortest = _SHORTEST_FOR_OUTPUTS * abs(v["t"]) + _SHORTEST_OF_SPAN * self.problem.duration
        excused = step.dt <= shortest
        unfollowed = where((excused & (error > 1)) | near_pole, curve.smooth_change, 0.0)
        return [where(excused, 0.0, error)], unfollowed


def _area(curve: Interpolant, v: Values, dt: Vector, doubt: Vector) -> dict[str, Vector]:
    """Its doubt is that of the mean."""
    return {
        "area": v["area.area"] + dt * curve.mean,
        "doubt": v["area.doubt"] + doubt * curve.share_of_span,
    }


def _sample(curve: Interpolant, v: Values, dt: Vector, doubt: Vector) -> dict[str, Vector]:
    """Each step that begins by the wanted time writes its value, so the last of them counts."""
    share = (v["sample.time"] - v["t"]) / dt
    begun = v["sample.time"] >= v["t"] - TIME_ROUND_OFF * abs(v["t"])
    return {
        "sample": where(begun, curve.at(minimum(maximum(share, 0.0), 1.0)), v["sample.sample"]),
        "doubt": where(begun, doubt, v["sample.doubt"]),
    }


def _peak(curve: Interpolant, v: Values, dt: Vector, doubt: Vector) -> dict[str, Vector]:
    highest, when, crest = v["peak.highest"], v["peak.when"], curve.crest
    for share, value in ((0.0, curve.first), (crest, curve.at(crest)), (1.0, curve.last)):
        when = where(value > highest, v["t"] + share * dt, when)
        highest = maximum(value, highest)
    # An earlier record's doubt lasts only as far as it reaches above the new one.
    left = v["peak.doubt"] - (highest - v["peak.highest"])
    doubt = where(highest > v["peak.highest"], maximum(left, doubt), v["peak.doubt"])
    return {"highest": highest, "when": when, "doubt": doubt}


_UPDATES = {"area": _area, "sample": _sample, "peak": _peak}
