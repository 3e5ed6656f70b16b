"""The problem that schemes compute with: its species, reactions, flows, events and outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags, evaluate
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.reading.field import Place

OUTSIDE = -1
"""Stands for a species at the far end of a source or a sink."""

Change: TypeAlias = Mapping[int, int | Fraction]
"""A reaction's net stoichiometry: for each species that it changes, by index, how much one unit of
the reaction makes. It is negative for a species that is used up."""


class Flow(NamedTuple):
    """Mass that moves from one species to another, by index. Either may be OUTSIDE."""

    origin: int
    target: int


class Trigger(NamedTuple):
    """What an event with `when` has in place of times. Its routines give one value each."""

    condition: Routine
    """The event is triggered each time that this turns true."""
    delay: Routine | None = None
    """From the trigger to the firing. It is read at the trigger."""
    priority: Routine | None = None
    """Of events that are due together, the highest fires first. Without one it is 0."""
    persistent: bool = True
    """If not, it does not fire once the condition has turned false again."""
    at_start: bool = True
    """Whether it is triggered at the start if the condition holds there."""
    early_values: Routine | None = None
    """If its values are read at the trigger: for each target the new value, or the amount."""
    amounts: tuple[bool, ...] = ()
    """For each of those, whether it is an amount, which is added when the event fires."""


class Event(NamedTuple):
    """A jump of species or parameters, such as a dose: at given times, or on a `trigger`.

    Its routines take the same inputs as the problem's.
    """

    times: Routine
    """Gives each time at which a series of firings starts; none if it has a trigger."""
    repeats: Routine
    """Gives two values: the interval between firings, and the number of firings in a series."""
    targets: tuple[int, ...]
    """What it sets, as positions in the parameters followed by the species."""
    values: Routine
    """Gives the new value of each target, from the state just before the event."""
    adds: tuple[bool, ...]
    """For each target, whether its new value is a sum with the old one in it."""
    just_after: bool = False
    """Whether it fires just after its times, so that the state at those is the one before it."""
    trigger: Trigger | None = None


class WrittenRates(NamedTuple):
    """The rates and derivatives as the user wrote them, so that a refusal can point at one.

    A net rate or a derivative is one entry here, but may be several of the problem's reactions.
    """

    values: Routine
    places: tuple[Place, ...]
    """For each value, the keys that lead to it from the top of the problem."""
    one_way: tuple[bool, ...]
    """For each value, whether it must not be negative."""


class Invariant(NamedTuple):
    """A weighted sum of species that stays constant, such as the total of one element."""

    species: tuple[int, ...]
    coefficients: Routine
    """Gives the coefficient of each of those species. It reads parameters at most."""


class Output(NamedTuple):
    """One number that sums up a run, such as `peak: max(I)`."""

    name: str
    kind: str
    """The function that was written: final, min, max, argmin, argmax, integral, mean or at."""
    group: str
    """The key of `Outputs.expressions` under which its expression is computed."""
    position: int
    """Which of that routine's results is its expression."""
    text: str
    """Its definition, as it was written."""

    @property
    def variable(self) -> str:
        """Its name in a result."""
        return f"output_{self.name}"


class Outputs(NamedTuple):
    """A problem's outputs, and the expressions that they are computed from."""

    named: tuple[Output, ...]
    expressions: Mapping[str, Routine]
    """One routine for each group of outputs that are gathered alike: final, peak (negated for a
    minimum), area and sample."""
    times: Routine
    """Gives the time of each expression in the group `sample`."""
    minimised: frozenset[int] = frozenset()
    """The species that a minimum reads, by index. Their tiny values may be the answer."""

    @property
    def followed(self) -> dict[str, Routine]:
        """The groups that need every step of a run, and not only its end."""
        return {group: routine for group, routine in self.expressions.items() if group != "final"}


class Judge(NamedTuple):
    """What the errors look at."""

    species: tuple[int, ...] | None = None
    """By index; None for all."""
    floor: float = 0.0
    """The size below which a species does not matter. No error is relative to less."""

    @property
    def rows(self) -> list[int] | slice:
        """Picks the judged species from an array."""
        return slice(None) if self.species is None else list(self.species)


class Report(NamedTuple):
    """The definitions and parameters that `solve` lists beside the species."""

    names: tuple[str, ...]
    values: Routine


@dataclass(frozen=True, eq=False)
class Problem:
    """A production-destruction system.

    Every routine takes the inputs (t, parameters, species). Parameter values are not part of the
    problem, unless they are `pinned`, so that a sweep compiles once.
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    stoichiometry: tuple[Change, ...]
    """One entry for each one-way reaction. A net rate gives a forward and a backward reaction."""
    reaction_rates: Routine
    """Gives the rate of each of those reactions."""
    flows: tuple[Flow, ...]
    """The same system as Patankar schemes need it: the reactions split into pairs of species."""
    rates: Routine
    """Gives the rate of each flow."""
    t_span: tuple[float, float]
    log_spacing: bool
    """Whether a given number of steps is spaced evenly in log t, and not in t."""
    initial: Routine
    """Gives the initial value of each species."""
    invariants: Routine | None
    """Gives the value of each invariant: the declared ones, or else those that were found."""
    exact: Routine | None
    """Gives each species at time t, if the problem states a closed form."""
    written: WrittenRates
    masses: tuple[float, ...] | None = None
    """The mass of each species, or None if all are 1. Flows move mass; the state is in amounts."""
    events: tuple[Event, ...] = ()
    outputs: Outputs | None = None
    report: Report | None = None
    max_step: float = math.inf
    """The longest step that adaptive runs and references may take, as the study gives it."""
    invariant_names: tuple[str, ...] = ()
    """One for each of the `invariants`: the user's name, or else its sum, such as `E + ES`."""
    invariant_search_gave_up: bool = False
    """If so, it may have invariants although it lists none."""
    masses_given: bool = False
    """Whether the `masses` are the user's, and not derived from the reactions."""
    judge: Judge = Judge()  # noqa: RUF009 - a tuple
    signed: tuple[int, ...] = ()
    """The species that may be negative, by index and in order. No rule keeps them positive."""
    pinned: Mapping[str, float] = field(default_factory=dict)
    """The parameters in coefficients and masses. The problem holds for these values alone."""
    fires_often: bool = False
    """Whether runs carry out its events within their kernel, even if none has `when`."""

    @cached_property
    def is_signed(self) -> Flags:
        """For each species, whether it may be negative."""
        return np.isin(np.arange(len(self.species)), self.signed)

    @cached_property
    def unsigned(self) -> list[int]:
        """The species that must not be negative, by index."""
        return [int(i) for i in np.flatnonzero(~self.is_signed)]

    @cached_property
    def closed(self) -> bool:
        """Whether there is neither a source nor a sink, so that the total mass is constant."""
        return all(OUTSIDE not in flow for flow in self.flows)

    @cached_property
    def autonomous(self) -> bool:
        """Whether no rate depends on t."""
        return not self.rates.reads(0, 1)

    @cached_property
    def changed_parameters(self) -> frozenset[int]:
        """Those that some event sets, by index."""
        return frozenset(i for e in self.events for i in e.targets if i < len(self.parameters))

    @cached_property
    def has_triggers(self) -> bool:
        """Whether some event has `when`, so that only a run can tell when it fires."""
        return any(event.trigger for event in self.events)

    @property
    def has_agenda(self) -> bool:
        """Whether runs carry out its events within their kernel."""
        return self.has_triggers or self.fires_often

    @cached_property
    def net_change(self) -> Routine:
        """Takes the mass moved along each flow, and gives the change of each species."""
        recorder = Recorder(len(self.flows))
        change = [recorder.constant(0)] * (len(self.species) + 1)
        for amount, (origin, target) in zip(recorder.inputs, self.flows, strict=True):
            change[origin] = recorder.apply(Op.SUB, change[origin], amount)
            change[target] = recorder.apply(Op.ADD, change[target], amount)
        for i, mass in enumerate(self.masses or ()):
            change[i] = recorder.apply(Op.DIV, change[i], recorder.constant(mass))
        return recorder.finish(change[:OUTSIDE])

    @cached_property
    def invariant_terms(self) -> tuple[Invariant, ...]:
        """Each of the `invariants` as its species and their coefficients."""
        if self.invariants is None:
            return ()
        recorder, first_species = Recorder(self.invariants.n_inputs), 1 + len(self.parameters)
        duals = Duals(recorder)
        # An invariant is linear, so its coefficients are its slopes.
        inputs = [Dual(node, {}) for node in recorder.inputs[:first_species]]
        inputs += [duals.variable(n, i) for i, n in enumerate(recorder.inputs[first_species:])]
        slopes = (dict(sorted(y.slopes.items())) for y in self.invariants.replay(duals, inputs))
        return tuple(Invariant(tuple(s), recorder.finish([*s.values()])) for s in slopes)

    @property
    def duration(self) -> float:
        return self.t_span[1] - self.t_span[0]

    def flow_name(self, index: int) -> str:
        """A flow for a message, such as `A -> B`, or `A ->` for a sink."""
        origin, target = self.flows[index]
        return self._equation({origin: -1, target: 1})

    def reaction_name(self, index: int) -> str:
        """A reaction for a message, by its net stoichiometry, such as `2 A + B -> C`."""
        return self._equation(self.stoichiometry[index])

    def _equation(self, change: Change) -> str:
        reactants, products = list[str](), list[str]()
        for i, number in change.items():
            if i != OUTSIDE:
                coefficient = "" if abs(number) == 1 else f"{abs(float(number)):g} "
                (reactants if number < 0 else products).append(coefficient + self.species[i])
        return f"{' + '.join(reactants)} -> {' + '.join(products)}".strip()

    def evaluate(
        self,
        routine: Routine,
        t: Array | float,
        parameters: Array,
        y: Array | None = None,
        kind: type[Doubles] = Doubles,
    ) -> Array:
        """Run one of the problem's routines in doubles. `y` is zero if it is left out.

        Parameters, species and results lie along the first axis. The other axes broadcast with t.
        """
        state = np.zeros(len(self.species)) if y is None else y
        shape = np.broadcast_shapes(np.shape(t), parameters.shape[1:], state.shape[1:])
        return evaluate(routine, [t, *parameters, *state], shape, kind)

    def initial_values(self, parameters: Array) -> Array:
        """From (parameters, variants) to (species, variants)."""
        return self.evaluate(self.initial, self.t_span[0], parameters) + 0.0

    def balance(self, rates: Array) -> tuple[Array, Array]:
        """From the flows' rates (flows, ...) to the production and destruction (species, ...)."""
        gain, loss = np.zeros((2, len(self.species) + 1, *rates.shape[1:]))
        origins, targets = np.transpose(self.flows)
        np.add.at(gain, targets, rates)
        np.add.at(loss, origins, rates)
        masses = np.reshape(self.masses or 1.0, (-1, *[1] * (rates.ndim - 1)))
        return gain[:OUTSIDE] / masses, loss[:OUTSIDE] / masses
