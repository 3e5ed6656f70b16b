"""The protocol between a loop and what it measures: state, update, finish."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.vector import Vector
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem
from mprk_service.schemes.linear.stage import Evaluation

ReferenceAt: TypeAlias = Callable[[Indices], Array]
"""From time levels to the reference as (species, variants, levels), NaN where there is none."""


class ReferencePath(Protocol):
    """The references of some variants, at any time."""

    @property
    def ends(self) -> Array:
        """(species, variants, 2): at the start and at the end, NaN where there is none."""

    @property
    def exact(self) -> Flags:
        """For each variant, whether the problem's `exact` is its reference."""

    def feed(self, runs: Runs, variant: Indices) -> None:
        """Keep the other runs' `reference` at their `t`, by their `piece` and `pieces_left`."""


class Accuracy(NamedTuple):
    """How well an adaptive step knows each species."""

    tolerance: Vector
    noise: Vector
    """How far that uncertainty alone can move the species over the step, through the rates."""
    estimate: Vector
    """The scheme's own estimate of the step's error, with its sign."""


class TakenStep(NamedTuple):
    """A step from the loop's `t` and `y`."""

    dt: Vector
    y: Vector
    """The state after it."""
    ends: Callable[[], tuple[Evaluation, Evaluation]]
    """The rates at its start and at its end, which a fixed step computes only if asked."""
    accuracy: Accuracy | None = None
    """None for a fixed step."""


class Update(NamedTuple):
    state: Values
    errors: Sequence[Vector] = ()
    """An adaptive step is rejected if one of these is above 1. They grow like its cube."""


class Start(NamedTuple):
    """What is known of some runs before their first step."""

    parameters: Array
    """(parameters, runs), as posed: before any event."""
    variant: Indices
    """The variant of each run."""
    reference: ReferenceAt | None = None
    """For fixed steps."""
    path: ReferencePath | None = None
    """For adaptive steps."""
    jumps: Jumps | None = None
    """The references', in a problem that has events with `when`."""


class Accumulator:
    """One is made to trace a loop, with `update`; and one for each set of runs, for the rest.

    Arrays have the runs along their last axis.
    """

    at_levels_only = False
    """If so, it does not see the pieces into which events cut a fixed step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.state: dict[str, int] = {}
        """The names and sizes of the vectors that it carries from step to step. They start at 0."""
        self.inputs: dict[str, int] = {}
        """Those that stay as `begin` sets them."""
        self.row: dict[str, int] = {}
        """Those that `rows` gives for each fixed step."""

    def begin(self, runs: Runs, start: Start) -> None:
        """Set its vectors. The runs are at the start, after any events there."""

    def rows(self, levels: Indices) -> Array:
        """(variants, levels, its `row`), for the steps that end at these levels, in order."""
        raise NotImplementedError

    def update(self, v: Values, step: TakenStep) -> Update:
        """Its next state. `v` holds all the loop's vectors from before the step."""
        return Update({})

    def jump(self, v: Values, parameters: Vector, y: Vector) -> Values:
        """Its state once events within the loop have led from `v` to these values."""
        return {}

    def before_events(self, runs: Runs) -> None:
        """Events outside the loop are about to change some runs."""

    def after_events(self, runs: Runs) -> None:
        """They have done so."""

    def at_instant(self, runs: Runs, t: Array) -> None:
        """The runs have halted at these times, and any events there are done."""

    def finish(self, runs: Runs) -> Mapping[str, Array]:
        """A value for each run, by its name in a result."""
        raise NotImplementedError

    def doubts(self, runs: Runs) -> Mapping[str, Array]:
        """By the name of an output, the share of its value that may be wrong."""
        return {}


Measures: TypeAlias = tuple[Callable[[Problem], Accumulator], ...]


class Accumulators:
    """Several as one."""

    def __init__(self, measures: Measures, problem: Problem) -> None:
        self._each = [measure(problem) for measure in measures]
        self.state = {name: size for each in self._each for name, size in each.state.items()}
        self.inputs = {name: size for each in self._each for name, size in each.inputs.items()}
        self.row = {name: size for each in self._each for name, size in each.row.items()}

    def begin(self, runs: Runs, start: Start) -> None:
        for each in self._each:
            each.begin(runs, start)

    def table(self, times: Array, levels: Indices, variants: int) -> Array:
        """(variants, levels, the row): the loop's own `times` for each level, then their rows."""
        table = np.broadcast_to(times, (variants, *times.shape))
        own = [each.rows(levels) for each in self._each if each.row]
        return np.concatenate([table, *own], axis=-1) if own else table

    def update(self, v: Values, step: TakenStep, *, at_levels_only: bool = False) -> Update:
        """Of those whose `at_levels_only` is as given."""
        updates = [e.update(v, step) for e in self._each if e.at_levels_only == at_levels_only]
        return Update(
            {name: value for update in updates for name, value in update.state.items()},
            [error for update in updates for error in update.errors],
        )

    def jump(self, v: Values, parameters: Vector, y: Vector) -> Values:
        return {name: x for each in self._each for name, x in each.jump(v, parameters, y).items()}

    @contextmanager
    def around_events(self, runs: Runs, t: Array) -> Iterator[None]:
        for each in self._each:
            each.before_events(runs)
        yield
        for each in self._each:
            each.after_events(runs)
            each.at_instant(runs, t)

    def finish(self, runs: Runs) -> dict[str, Array]:
        return {name: x for each in self._each for name, x in each.finish(runs).items()}

    def doubts(self, runs: Runs) -> dict[str, Array]:
        return {name: x for each in self._each for name, x in each.doubts(runs).items()}
