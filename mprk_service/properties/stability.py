"""The stability of a scheme itself, measured on the problem two_state for many members at once.

R is the factor by which one step multiplies a small distance from the steady state. Each limit is
the shortest step that is bad in some way, over all the problem's parameters theta and eps.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.arithmetic.vector import Elementwise, Vector, where
from mprk_service.frontend.build import build_problem
from mprk_service.frontend.library.catalogue import library
from mprk_service.integration.ensemble import Ensemble, Pause, compiled, step_inputs, take_step
from mprk_service.integration.fixed.metrics_run import run_fixed
from mprk_service.integration.observed_order import observed_order
from mprk_service.integration.stepping import Counted
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Runs
from mprk_service.limits import UNLIMITED
from mprk_service.model.problem import Problem
from mprk_service.reading.document import from_value
from mprk_service.references.reference import compute_references
from mprk_service.schemes.family import Method

ProgramOf: TypeAlias = Callable[[Problem, Method], Program]
_STIFF = 1e9  # the longest step that is tried
_SHORTEST_STEP = 1e-9  # a member that is bad even here has the limit 0
_SIGN_ROUND_OFF = 1e-12  # R or a distance must be this far below 0 to count as negative
_GROWTH_ROUND_OFF = 1e-9  # |R| must be this far above 1 to count as growth
_BISECTED = 1e-9  # the relative width at which a bisection ends
_TIE = 1e-6  # a search goes this far past the best limit so far, so that it finds that again
_ALMOST_EMPTY = 1e-100  # the eps for the order from zero
_MOST_TRIALS = 10**4  # far more than a search needs to reach _STIFF and then to bisect
# Search coordinates: theta = logistic(x), and eps = theta * logistic(sinh(y)). By symmetry the
# start may lie below the steady state. eps / theta runs from 1e-100 to 0.999.
_X, _Y = np.linspace(-16, 16, 33), np.linspace(-6.13, 2.6, 14)


def stability(method: Method, members: Array, pause: Pause) -> dict[str, Array]:
    """Each property by name, with a value for each member of the array (parameters, members).

    A limit that does not exist up to the step _STIFF is infinite.
    """
    from_zero = {"order_from_zero": _order_from_zero(method, members)}
    if method.family.multistep:
        return from_zero
    probe = partial(_first_bad_step, method, members, pause)
    sign_change = _minimise(partial(probe, _TURNS_NEGATIVE), [_X])
    return {
        "sign_change_dt": sign_change,
        "stiff_damping": _stiff_damping(method, members),
        "stability_limit": _minimise(partial(probe, _GROWS), [_X]),
        # Close to the steady state, overshooting is the change of sign.
        "overshoot_limit": np.minimum(
            _minimise(partial(probe, _OVERSHOOTS), [_X, _Y]), sign_change
        ),
        **from_zero,
    }


@cache
def _two_state() -> Problem:
    return build_problem(from_value(library()["two_state"], UNLIMITED, "problem").top, {})


@cache
def _response(method: Method) -> Routine:
    """From (dt, theta, eps, coefficients) to (R, the signed distance after one step).

    The distance is the net flow theta u1 - (1 - theta) u2. It vanishes on every steady state,
    whatever its mass, so R is its derivative's ratio for non-conservative schemes too.
    """
    problem, names = _two_state(), method.coefficient_names
    recorder = Recorder(3 + len(names))
    numbers, plain = Elementwise(Duals(recorder)), Elementwise(recorder)
    dt, theta, eps, *coefficients = (Dual(node, {}) for node in recorder.inputs)
    moved = Dual(eps.value, {0: recorder.constant(1)})
    values = {name: numbers.vector([c]) for name, c in zip(names, coefficients, strict=True)}
    t, parameters = numbers.constant([0]), numbers.vector([theta, moved])
    y = numbers.call(problem.initial, t, parameters, numbers.constant([0, 0]))
    values |= {"y": y, "parameters": parameters}
    new = take_step(problem, method, values, t, numbers.vector([dt]))[0].state
    forward, backward = numbers.call(problem.rates, t, parameters, new).data
    slope = plain.vector([backward.slopes[0]]) - plain.vector([forward.slopes[0]])
    there, back = plain.vector([forward.value]), plain.vector([backward.value])
    return recorder.finish([*slope.data, *((there - back) / (there + back)).data])


def _respond(method: Method, v: Values, dt: Vector, output: int) -> Vector:
    inputs = dt, v["parameters"], *(v[name] for name in method.coefficient_names)
    return dt.arithmetic.call(_one_output(method, output), *inputs)


@cache
def _one_output(method: Method, output: int) -> Routine:
    routine = _response(method)
    recorder = Recorder(routine.n_inputs)
    return recorder.finish([routine.replay(recorder, recorder.inputs)[output]])


_R, _DISTANCE = 0, 1  # the outputs of `_response`


def _search(
    output: int, is_bad: Callable[[Vector], Vector], problem: Problem, method: Method
) -> Program:
    """Lengthen the step until it is bad, then bisect between the last good and the first bad."""

    def update(v: Values) -> Values:
        longer = v["good"] * where(v["good"] < 30, 1.06, 1.5)
        trial = where(
            v["bad"] < np.inf, 0.5 * (v["good"] + v["bad"]), where(v["good"] > 0, longer, v["from"])
        )
        bad_now = is_bad(_respond(method, v, trial, output))
        good = where(v["active"] & ~bad_now, trial, v["good"])
        bad = where(v["active"] & bad_now, trial, v["bad"])
        unsettled = (good < (1 - _BISECTED) * bad) & (bad > _SHORTEST_STEP)
        return {"good": good, "bad": bad, "active": v["active"] & unsettled & (good < v["up_to"])}

    inputs = step_inputs(problem, method) | {"from": 1, "up_to": 1}
    return Program(update, {"good": 1, "bad": 1, "active": 1}, inputs)


_TURNS_NEGATIVE = partial(_search, _R, lambda r: r < -_SIGN_ROUND_OFF)
_GROWS = partial(_search, _R, lambda r: abs(r) > 1 + _GROWTH_ROUND_OFF)
_OVERSHOOTS = partial(_search, _DISTANCE, lambda distance: distance < -_SIGN_ROUND_OFF)


def _runs(
    program: ProgramOf,
    method: Method,
    members: Array,
    points: Sequence[Array],
    **more: Array | float,
) -> Runs:
    """One run for each entry of the search coordinates, which are (members, points)."""
    theta = 1 / (1 + np.exp(-points[0]))
    eps = theta / (1 + np.exp(-np.sinh(points[1]))) if len(points) > 1 else theta
    per_member = method.coefficients(members) | more
    start = {
        k: np.repeat(np.broadcast_to(c, len(theta)), theta.shape[1]) for k, c in per_member.items()
    }
    start["parameters"] = np.stack([theta.ravel(), eps.ravel()])
    return Runs(compiled(program, _two_state(), method), theta.size, start)


def _first_bad_step(
    method: Method,
    members: Array,
    pause: Pause,
    program: ProgramOf,
    points: Sequence[Array],
    least: Array | float,
) -> Array:
    """The limit at each point. It is infinite if far above `least`, the member's best so far."""
    pause()
    points = [np.broadcast_to(p, (members.shape[1], p.shape[1])) for p in points]
    window = {
        "from": np.where(np.isinf(least), 0.05, 0.8 * least),
        "up_to": np.minimum(least, _STIFF),
    }
    runs = _runs(program, method, members, points, bad=np.inf, active=1.0, **window)
    runs.advance(_MOST_TRIALS)
    settled = (runs["good"] >= (1 - _BISECTED) * runs["bad"]) | (runs["bad"] <= _SHORTEST_STEP)
    return np.where(settled, runs["good"], np.inf).reshape(points[0].shape)


def _minimise(
    measure: Callable[[Sequence[Array], Array | float], Array], axes: Sequence[Array]
) -> Array:
    """Each member's least value of `measure`: on a grid, then on finer ones around the best."""
    points = [axis.reshape(1, -1) for axis in np.meshgrid(*axes)]
    offsets = [axis.reshape(1, -1) for axis in np.meshgrid(*[np.linspace(-1, 1, 5)] * len(axes))]
    # A few points first: what they find lets all the others stop early.
    least: Array = measure([axis[:, ::11] for axis in points], np.inf).min(axis=1)
    for zoom in range(12):
        values = measure(points, np.where(least > 0, least * (1 + _TIE), _SHORTEST_STEP))
        best, least = values.argmin(axis=1)[:, None], np.minimum(least, values.min(axis=1))
        if np.isinf(least).all():
            break
        points = [
            np.clip(
                np.take_along_axis(np.broadcast_to(p, values.shape), best, 1)
                + offset * (axis[1] - axis[0]) * 0.6**zoom,
                axis[0],
                axis[-1],
            )
            for p, offset, axis in zip(points, offsets, axes, strict=True)
        ]
    return least


def _damping_program(problem: Problem, method: Method) -> Program:
    def update(v: Values) -> Values:
        return {"R": _respond(method, v, v["dt"], _R)}

    return Program(update, {"R": 1}, step_inputs(problem, method) | {"dt": 1})


def _stiff_damping(method: Method, members: Array) -> Array:
    x = np.tile(np.linspace(_X[0], _X[-1], 513), (members.shape[1], 1))
    runs = _runs(_damping_program, method, members, [x], dt=_STIFF)
    runs.advance(1)
    values = runs["R"].reshape(x.shape)
    return np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], 1)[:, 0]


def _order_from_zero(method: Method, members: Array) -> Array:
    problem, parameters = _two_state(), np.array([[0.5], [_ALMOST_EMPTY]])
    ensemble = Ensemble(problem, parameters, method, members)
    steppings, errors = [Counted(2**k) for k in range(1, 9)], []
    references = compute_references(problem, parameters, steppings)
    for stepping, reference in zip(steppings, references, strict=True):
        outcome = run_fixed(ensemble, stepping, reference.sampler(problem, parameters, stepping))
        errors.append(outcome.metrics["error"])
    steps = np.array([[float(stepping.steps)] for stepping in steppings])
    orders = observed_order(np.array(errors), steps, steps, references[0].errors)
    # The finest pair of runs, except that a high order may be down to round-off there.
    order: Array = reduce(lambda coarse, fine: np.where(np.isnan(fine), coarse, fine), orders)
    return order
