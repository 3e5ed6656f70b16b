"""A problem's outputs: peaks, integrals and values at given times, from each step's interpolant."""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.discontinuities.instants import TIME_ROUND_OFF
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.integration.accumulators.interpolant import HISTORY, Interpolant
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem

_RESULTS = {"peak": ("highest", "when"), "area": ("area",), "sample": ("sample",)}
"""The vectors of each group of outputs. A minimum is the peak of the negated expression."""

_SHORTEST_FOR_OUTPUTS, _SHORTEST_OF_SPAN = 1e-11, 1e-16
"""At a pole no step would do. So one below these shares of the time and of the span passes."""


class Outputs(Accumulator):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        followed = problem.outputs.followed if problem.outputs else {}
        self._sizes = {group: len(routine.outputs) for group, routine in followed.items()}
        for group, size in self._sizes.items():
            self.state |= {f"{group}.{name}": size for name in (*HISTORY, *_RESULTS[group])}
        if self._sizes:
            self.state["last_dt"] = 1
        if "sample" in self._sizes:
            self.inputs["sample.time"] = self._sizes["sample"]

    def begin(self, runs: Runs, start: Start) -> None:
        if self._sizes:
            runs["last_dt"][...] = np.inf
        if "peak" in self._sizes:
            runs["peak.highest"][...] = -np.inf
        if self.problem.outputs and "sample" in self._sizes:
            times = self.problem.evaluate(self.problem.outputs.times, 0.0, start.parameters)
            runs["sample.time"][...] = times

    def update(self, v: Values, step: TakenStep) -> Update:
        new, errors = {"last_dt": step.dt} if self._sizes else {}, list[Vector]()
        for group in self._sizes:
            curve = Interpolant(self.problem, group, v, step)
            control = self._control(group, curve, v, step)
            results = curve.history | _UPDATES[group](curve, v, step.dt) | dict(control.state)
            new |= {f"{group}.{name}": value for name, value in results.items()}
            errors += control.errors
        return Update(new, errors)

    def _control(self, group: str, curve: Interpolant, v: Values, step: TakenStep) -> Update:
        return Update({})

    def finish(self, runs: Runs) -> dict[str, Array]:
        """The state at the end is the one after any event there."""
        problem = self.problem
        if not problem.outputs:
            return {}
        (start, end), by_kind = problem.t_span, {}
        last = {
            group: problem.evaluate(routine, end, runs["parameters"], runs["y"])
            for group, routine in problem.outputs.expressions.items()
        }
        if "final" in last:
            by_kind["final"] = last["final"]
        if "area" in last:
            by_kind |= {"integral": runs["area.area"], "mean": runs["area.area"] / problem.duration}
        if "sample" in last:
            times = runs["sample.time"]
            by_kind["at"] = np.where(times == end, last["sample"], runs["sample.sample"])
            by_kind["at"][(times < start) | ~(times <= end)] = np.nan
        if "peak" in last:
            highest = np.fmax(runs["peak.highest"], last["peak"])
            when = np.where(highest > runs["peak.highest"], end, np.minimum(runs["peak.when"], end))
            highest, when = np.where(highest > -np.inf, [highest, when], np.nan)
            by_kind |= {"max": highest, "min": 0 - highest, "argmax": when, "argmin": when}
        return {each.variable: by_kind[each.kind][each.position] for each in problem.outputs.named}


class ControlledOutputs(Outputs):
    """Adaptive steps must follow the outputs too. What comes from steps that cannot is in doubt."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.state |= {f"{g}.doubt": size for g, size in self._sizes.items() if g != "sample"}

    def _control(self, group: str, curve: Interpolant, v: Values, step: TakenStep) -> Update:
        assert step.accuracy
        duration, dt = self.problem.duration, step.dt
        excused = dt <= _SHORTEST_FOR_OUTPUTS * abs(v["t"]) + _SHORTEST_OF_SPAN * duration
        error, near_pole = curve.error(step.accuracy)
        unfollowed = where((excused & (error > 1)) | near_pole, curve.smooth_change, 0.0)
        doubt = {}
        if group == "area":
            doubt["doubt"] = v["area.doubt"] + unfollowed * (dt / duration)
        elif group == "peak":
            is_record = maximum(curve.first, curve.last) > v["peak.highest"]
            doubt["doubt"] = maximum(where(is_record, unfollowed, 0.0), v["peak.doubt"])
        return Update(doubt, [where(excused, 0.0, error)])

    def doubts(self, runs: Runs) -> dict[str, Array]:
        named = self.problem.outputs.named if self.problem.outputs else ()
        with np.errstate(invalid="ignore"):
            return {
                each.name: (runs[f"{each.group}.doubt"] / runs[f"{each.group}.size"])[each.position]
                for each in named
                if f"{each.group}.doubt" in runs
            }


def _area(curve: Interpolant, v: Values, dt: Vector) -> dict[str, Vector]:
    return {"area": v["area.area"] + dt * curve.mean}


def _sample(curve: Interpolant, v: Values, dt: Vector) -> dict[str, Vector]:
    """Each step that begins by the wanted time writes its value, so the last of them counts."""
    share = (v["sample.time"] - v["t"]) / dt
    begun = v["sample.time"] >= v["t"] - TIME_ROUND_OFF * abs(v["t"])
    return {"sample": where(begun, curve.at(minimum(share, 1.0)), v["sample.sample"])}


def _peak(curve: Interpolant, v: Values, dt: Vector) -> dict[str, Vector]:
    highest, when, crest = v["peak.highest"], v["peak.when"], curve.crest
    for share, value in ((0.0, curve.first), (crest, curve.at(crest)), (1.0, curve.last)):
        when = where(value > highest, v["t"] + share * dt, when)
        highest = maximum(value, highest)
    return {"highest": highest, "when": when}


_UPDATES = {"area": _area, "sample": _sample, "peak": _peak}
