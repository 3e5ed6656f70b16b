"""What an exported solver does with one cell, as arithmetic on named vectors.

The caller sets the vectors of `given`. `start` runs once, and then `try_step` or `equal_step` for
as long as `active` is 1. Each returns the vectors that it changes. The cell's result is in `y`,
`next_dt` and `status`.
"""

import math
from dataclasses import replace

from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Vector, apply, maximum, where
from mprk_service.discontinuities.segments import Segment
from mprk_service.discontinuities.sharpness import may_pulse
from mprk_service.export.pinned import has_other_coefficients
from mprk_service.export.solver.stops import next_segment
from mprk_service.integration.adaptive.controller import adaptive_program
from mprk_service.integration.adaptive.runs import MOST_PULSE_RETRIES
from mprk_service.integration.adaptive.step_size import first_step
from mprk_service.integration.adaptive.tolerance import given_tolerances
from mprk_service.integration.ensemble import Ensemble, take_step
from mprk_service.integration.rate_watch import lowest_rate, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.body import Values
from mprk_service.model.signed import clipped

MOST_STEPS = Adaptive.max_steps
"""Of one cell in one call."""
_COUNT_ROUND_OFF = 1e-12  # so that 0.3 / 0.1 is three steps, however it rounds


class CellPrograms:
    def __init__(self, run: Ensemble) -> None:
        # Only the state goes back to the host, so the switches of outputs are no stops.
        self.problem = problem = replace(run.problem, events=(), outputs=None)
        self._method, n = run.method, len(problem.species)
        self._coefficients = run.method.coefficients(run.members)
        self.given = {"y": n, "next_dt": 1, "t": 1, "t_end": 1, "rtol": 1, "atol": n}
        self.given["parameters"] = len(problem.parameters)
        own = "status", "active", "t_start", "count", "steps"
        self.sizes = self.given | dict.fromkeys(own, 1)
        """Of all the vectors that last from one step to the next."""
        self.steps = [self.equal_step]
        if run.method.family.adaptive:
            pulses = bool(may_pulse(problem, run.parameters).any())
            program = adaptive_program((), stops=False, pulses=pulses)(problem, run.method)
            self._controller = program
            self.sizes |= {**program.state, **dict.fromkeys(Segment._fields, 1)}
            self.sizes |= {"defect_rtol": 1}
            self.steps.append(self.try_step)

    def start(self, v: Values) -> Values:
        """Check what the caller gave, and set all else. What is not set here starts at 0."""
        span, dt, y = v["t_end"] - v["t"], v["next_dt"], v["y"]
        valid = (span < math.inf) & (v["rtol"] < math.inf)
        for number in (span, dt, v["rtol"], v["atol"]):
            valid &= (number >= 0).all()
        if self.problem.pinned:
            valid &= ~has_other_coefficients(self.problem, v["parameters"])
        status = where(abs(y).sum() < math.inf, Status.OK, Status.NOT_FINITE)
        status = where(valid, status, Status.FAILED)
        if self._method.family.positive:
            y = clipped(self.problem, y)
        active = (status <= Status.OK) & (span > 0)
        needed = 0 - apply(Op.FLOOR, (_COUNT_ROUND_OFF - 1) * span / dt)
        count = where(dt > 0, maximum(needed, 1.0), 1.0)
        state = {"y": y, "status": status, "active": active, "t_start": v["t"], "count": count}
        if self._method.family.adaptive:
            state |= self._start_controller({**v, **state})
        return state

    def _start_controller(self, v: Values) -> dict[str, Vector]:
        """Open the first segment here, which spares the controller's pass for that."""
        problem, call, y = self.problem, v["y"].arithmetic.call, v["y"]
        searches = v["active"] & (v["rtol"] > 0)
        segment = next_segment(problem, v["parameters"], v["t"], v["t_end"], searches)
        rates = call(problem.rates, segment.earliest, v["parameters"], y)
        allowed = given_tolerances(v["rtol"], v["atol"], self._method.order)
        tolerance = allowed["atol"] + v["rtol"] * abs(y)
        size, speed = ((abs(x) / tolerance).max() for x in (y, call(problem.net_change, rates)))
        dt = where(v["next_dt"] > 0, v["next_dt"], first_step(size, speed, v["t_end"] - v["t"]))
        return {
            **segment._asdict(),
            **allowed,
            "first_rates": rates,
            "dt": dt,
            "typical_dt": dt,
            "pulse_retries": y.arithmetic.constant([MOST_PULSE_RETRIES]),
        }

    def try_step(self, v: Values) -> Values:
        """One pass of the kernel's controller, in the segment that the cell is in."""
        constant, opening = v["y"].arithmetic.constant, v["active"] & v["opening"]
        found = next_segment(self.problem, v["parameters"], v["t"], v["t_end"], opening)
        segment = {name: where(opening, x, v[name]) for name, x in found._asdict().items()}
        # With both bounds of atol the same, what else the controller takes has no effect.
        inputs = {name: constant([0.0]) for name in self._controller.inputs}
        inputs |= {"least_atol": v["atol"], "most_atol": v["atol"]}
        inputs["max_steps"] = constant([MOST_STEPS])
        new = self._controller.update({**inputs, **self._with_coefficients(v), **segment})
        next_dt = where(v["active"], where(new["status"], 0.0, new["dt"]), v["next_dt"])
        return {**new, **segment, "next_dt": next_dt}

    def equal_step(self, v: Values) -> Values:
        """One of `count` equal steps. They go over switches, as a study's fixed steps do."""
        problem, method, active = self.problem, self._method, v["active"]
        dt = (v["t_end"] - v["t_start"]) / v["count"]
        t = v["t_start"] + v["steps"] * dt
        (new, _), system = take_step(problem, method, self._with_coefficients(v), t, dt)
        lowest = lowest_rate(method, system, dt.arithmetic.constant([0.0]))
        trouble = step_status(problem, system, lowest, new)
        trouble = where(v["count"] > MOST_STEPS, Status.STEP_LIMIT, trouble)
        good = active & (trouble <= Status.OK)
        steps = v["steps"] + good
        return {
            "y": where(good, new, v["y"]),
            "steps": steps,
            "status": where(active, trouble, v["status"]),
            "active": good & (steps < v["count"]),
        }

    def _with_coefficients(self, v: Values) -> Values:
        constant = v["y"].arithmetic.constant
        return {**v, **{name: constant(c.tolist()) for name, c in self._coefficients.items()}}
