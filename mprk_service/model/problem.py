"""A production-destruction system, ready to compute with."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.reading.field import Place

OUTSIDE = -1


class Flow(NamedTuple):
    """Between species, by index. A source comes from OUTSIDE, and a sink goes there."""

    origin: int
    target: int


class Event(NamedTuple):
    """A jump at given times. Its routines take the same inputs as the problem's."""

    times: Routine
    repeats: Routine
    """The interval, and how often it happens from each of the times on."""
    targets: tuple[int, ...]
    """Positions among the parameters and then the species."""
    values: Routine


class Written(NamedTuple):
    """The rates and derivatives as the problem gives them, so that a refusal can point at one."""

    values: Routine
    places: tuple[Place, ...]
    """Of each, within the problem."""
    one_way: tuple[bool, ...]


class Output(NamedTuple):
    name: str
    kind: str
    group: str
    position: int
    """Of its expression, within the group."""
    text: str

    @property
    def variable(self) -> str:
        return f"output_{self.name}"


class Outputs(NamedTuple):
    named: tuple[Output, ...]
    expressions: Mapping[str, Routine]
    """By group: final, peak (negated for a minimum), area and sample."""
    times: Routine
    """Of the samples."""

    @property
    def followed(self) -> dict[str, Routine]:
        """The groups that look at every step."""
        return {group: routine for group, routine in self.expressions.items() if group != "final"}


class Report(NamedTuple):
    """What `solve` gives beside the species."""

    names: tuple[str, ...]
    values: Routine


@dataclass(frozen=True, eq=False)
class Problem:
    """Parameter values are not part of it, so that a sweep compiles once.

    Every routine takes the inputs (t, parameters, species).
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    flows: tuple[Flow, ...]
    t_span: tuple[float, float]
    log_spacing: bool
    rates: Routine
    initial: Routine
    invariants: Routine | None
    exact: Routine | None
    written: Written
    masses: tuple[float, ...] | None = None
    """Of each species; None if all are 1. The flows move mass, and the state is in amounts."""
    events: tuple[Event, ...] = ()
    outputs: Outputs | None = None
    report: Report | None = None

    @cached_property
    def closed(self) -> bool:
        return all(OUTSIDE not in flow for flow in self.flows)

    @cached_property
    def autonomous(self) -> bool:
        return not self.rates.reads(0, 1)

    @cached_property
    def net_change(self) -> Routine:
        """From an amount for each flow to what each species gains by them."""
        recorder = Recorder(len(self.flows))
        change = [recorder.constant(0)] * (len(self.species) + 1)
        for amount, (origin, target) in zip(recorder.inputs, self.flows, strict=True):
            change[origin] = recorder.apply(Op.SUB, change[origin], amount)
            change[target] = recorder.apply(Op.ADD, change[target], amount)
        for i, mass in enumerate(self.masses or ()):
            change[i] = recorder.apply(Op.DIV, change[i], recorder.constant(mass))
        return recorder.finish(change[:OUTSIDE])

    @property
    def duration(self) -> float:
        return self.t_span[1] - self.t_span[0]

    def flow_name(self, index: int) -> str:
        ends = ("" if end == OUTSIDE else self.species[end] for end in self.flows[index])
        return " -> ".join(ends).strip()

    def evaluate(
        self, routine: Routine, t: Array | float, parameters: Array, y: Array | None = None
    ) -> Array:
        """One of the routines in doubles. Parameters and species lie along the first axis."""
        state = np.zeros(len(self.species)) if y is None else y
        shape = np.broadcast_shapes(np.shape(t), parameters.shape[1:], state.shape[1:])
        return evaluate(routine, [t, *parameters, *state], shape)

    def initial_values(self, parameters: Array) -> Array:
        return self.evaluate(self.initial, self.t_span[0], parameters) + 0.0

    def balance(self, rates: Array) -> tuple[Array, Array]:
        """What each species gains, and what it loses."""
        gain, loss = np.zeros((2, len(self.species) + 1, *rates.shape[1:]))
        origins, targets = np.transpose(self.flows)
        np.add.at(gain, targets, rates)
        np.add.at(loss, origins, rates)
        masses = np.reshape(self.masses or 1.0, (-1, *[1] * (rates.ndim - 1)))
        return gain[:OUTSIDE] / masses, loss[:OUTSIDE] / masses
