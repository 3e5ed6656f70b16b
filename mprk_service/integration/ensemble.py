"""Runs that can share a kernel: one problem and one method, with values of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.vector import Vector
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.cost import round_cost
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.tape import Trace
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method, Step
from mprk_service.schemes.linear.stage import System

Pause: TypeAlias = Callable[[], None]
"""Called between pieces of long work. It may raise to stop that work."""


def never_stop() -> None:
    """The pause of work that nobody cancels."""


@dataclass(frozen=True)
class Ensemble:
    """Every variant of the problem with every member; members run fastest."""

    problem: Problem
    parameters: Array
    """(parameters, variants)"""
    method: Method
    members: Array
    """(the family's parameters, members)"""
    width: int | None = None
    """Lanes at once. It changes the speed, and no result."""

    def __len__(self) -> int:
        return len(self.variant)

    @cached_property
    def variant(self) -> Indices:
        """For each run, the index of its variant."""
        return np.repeat(np.arange(self.parameters.shape[1]), self.members.shape[1])

    def single(self, run: int) -> "Ensemble":
        """One of its runs by itself, with the step of that member's form."""
        variant, member = divmod(run, self.members.shape[1])
        parameters, members = self.parameters[:, [variant]], self.members[:, [member]]
        (method,) = self.method.forms(members)
        return replace(self, parameters=parameters, method=method, members=members)

    @cached_property
    def start(self) -> dict[str, Array]:
        """`y`, and the values for `step_inputs`."""
        coefficients = self.method.coefficients(self.members)
        return {
            "y": self.problem.initial_values(self.parameters)[:, self.variant],
            "parameters": self.parameters[:, self.variant],
        } | {name: np.tile(c, self.parameters.shape[1]) for name, c in coefficients.items()}


def step_inputs(problem: Problem, method: Method) -> dict[str, int]:
    """The names and sizes of the vectors that a step reads beside y."""
    return {"parameters": len(problem.parameters)} | dict.fromkeys(method.coefficient_names, 1)


def take_step(
    problem: Problem, method: Method, values: Values, t: Vector, dt: Vector
) -> tuple[Step, System]:
    """One step from `values["y"]`, and the system that has counted what it evaluated."""
    system = System(problem, values["parameters"], t, dt)
    return method.step(system, values["y"], values), system


class StepCost(NamedTuple):
    rate_evaluations: int
    linear_solves: int


def step_cost(problem: Problem, method: Method) -> StepCost:
    """What one step asks for."""
    return _traced_step(problem, method)[0]


def round_state(problem: Problem, method: Method) -> dict[str, int]:
    """What a kernel's state needs to count the operations in a step's loops, if it has any."""
    return {ROUND_OPERATIONS: 1} if _traced_step(problem, method)[1] else {}


def count_rounds(v: Values, counts: Vector | float = 1.0) -> Values:
    """`round_state` after the loops of this pass, which count in the lanes where `counts` is 1."""
    if ROUND_OPERATIONS not in v:
        return {}
    before = v[ROUND_OPERATIONS]
    spent = sum(round_cost(loop) * rounds for loop, rounds in before.arithmetic.rounds_taken)
    return {ROUND_OPERATIONS: before + counts * spent}


def with_rounds(costs: Mapping[str, Array], runs: Runs) -> dict[str, Array]:
    """The costs of the runs' passes, with what each run has spent in loops."""
    spent = runs[ROUND_OPERATIONS][0] if ROUND_OPERATIONS in runs else 0
    return {name: x + spent if name == "operations" else x for name, x in costs.items()}


@lru_cache(maxsize=256)
def _traced_step(problem: Problem, method: Method) -> tuple[StepCost, bool]:
    """Its cost, and whether it has loops."""
    systems = []

    def update(values: Values) -> Values:
        step, system = take_step(problem, method, values, values["t"], values["dt"])
        systems.append(system)
        return {"y": step.state}

    inputs = step_inputs(problem, method) | method.memory(problem)
    trace = Trace(Program(update, {"y": len(problem.species)}, inputs, TIME_ROW))
    return StepCost(len(systems[0].evaluated), systems[0].linear_solves), bool(trace.rounds_taken)


@lru_cache(maxsize=64)
def compiled(
    program: Callable[[Problem, Method], Program],
    problem: Problem,
    method: Method,
    width: int | None = None,
) -> Kernel:
    """The kernel of a loop, which is kept for the next ensemble of this problem and method."""
    return Kernel(program(problem, method), width)


def pass_costs(problem: Problem, method: Method, kernel: Kernel) -> dict[str, int]:
    """What one pass of the method's kernel costs beside its loops, by the names in a result."""
    return step_cost(problem, method)._asdict() | {"operations": kernel.body.cost}


def rows_at_once(kernel: Kernel) -> int:
    """Few enough passes that a group of lanes takes a small part of a second."""
    return int(np.clip(10**7 // kernel.operations, 1, 2048))


def passes_between_pauses(kernel: Kernel) -> int:
    """For runs that each go their own way."""
    return 1 + _OPERATIONS_BETWEEN_PAUSES // (kernel.operations * max(8, kernel.body.width))


_OPERATIONS_BETWEEN_PAUSES = 10**9
ROUND_OPERATIONS = "round_operations"
TIME_ROW = {"t": 1, "dt": 1}
NO_TIMES: Array = np.zeros(0)
