"""Reactions and equations, as flows of mass between two species each.

A reaction takes the mass L from its reactants and gives G to its products. Each reactant sends to
each product in proportion to both their shares of max(L, G). What is left over is a sink or a
source. So where the reactions balance, the flows are closed, and a Patankar scheme keeps the mass.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.errors import shown
from mprk_service.frontend.expressions.parser import constant
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.frontend.expressions.signs import ANY, Bounds, Signs
from mprk_service.frontend.network.conservation import find_invariants, find_masses
from mprk_service.frontend.network.equations import as_reactions, read_derivatives
from mprk_service.frontend.network.net_rates import NetRates
from mprk_service.frontend.network.reactions import Change, Reaction, has_two_way, read_reactions
from mprk_service.model.problem import OUTSIDE, Flow, Written
from mprk_service.reading.field import Faults, Field, each

RATE_KEYS = ("flows", "reactions", "equations")
_MOST_PAIRS = 256  # of a reactant and a product, in one reaction
_ROUND_OFF = 2e-15


class Network(NamedTuple):
    flows: tuple[Flow, ...]
    rates: list[int]
    """The node of each flow's rate."""
    masses: tuple[float, ...] | None
    invariants: Routine | None
    written: Written


def has_net_rates(field: Field) -> bool:
    """If it has none, the flows do not depend on the parameters' values."""
    return "equations" in field or has_two_way(field["flows"]) or has_two_way(field["reactions"])


def written_rates(field: Field) -> int:
    """Counted without reading them."""
    values = (field[key].value for key in RATE_KEYS)
    return sum(len(value) for value in values if isinstance(value, dict | list))


def read_network(field: Field, scope: Scope, bounds: Mapping[str, Bounds]) -> Network:
    """`bounds` are those of t and of the parameters, as far as they are known."""
    recorder, index = scope.recorder, {name: i for i, name in enumerate(scope.species)}
    stated: list[tuple[Field, Reaction]] = []
    with Faults() as faults:
        for key in RATE_KEYS[:2]:
            with faults.gather():
                stated += read_reactions(field[key], scope)
        with faults.gather():
            derivatives = read_derivatives(field["equations"], scope)
        with faults.gather():
            given_masses = _read_masses(field["masses"], scope)
    if not stated and not derivatives:
        key = next((key for key in RATE_KEYS if key in field.value), "flows")
        field[key].refuse(
            f"is {'empty' if key in field else 'missing'}. Give flows or reactions, such as "
            "A -> B: k * A, or equations, such as A: -k * A."
        )
    if not stated and (missing := [name for name in index if name not in derivatives]):
        field["equations"].refuse(f"has none for {shown(missing[0])}. If it is constant, give 0.")

    signs = Signs(recorder, bounds["t"], [bounds.get(name, ANY) for name in scope.parameters])
    reactions = [reaction for _, reaction in stated]
    if derivatives:
        nodes = {index[name]: node for name, (_, node) in derivatives.items()}
        reactions += as_reactions(nodes, scope, signs)
    one_way = list(_one_way(reactions, NetRates(recorder, signs)))
    masses = given_masses or find_masses([change for change, _ in one_way], len(index))
    rates = _flow_rates(one_way, masses, recorder, field)
    values = [(f, reaction.rate, not reaction.two_way) for f, reaction in stated]
    values += [(f, node, False) for f, node in derivatives.values()]
    entries, outputs, signed = zip(*values, strict=True)
    places = tuple(entry.place[len(field.place) :] for entry in entries)
    return Network(
        flows=tuple(rates),
        rates=list(rates.values()),
        masses=None if set(masses) == {1} else tuple(masses),
        invariants=_invariants(field, reactions, scope),
        written=Written(recorder.finish(outputs), places, signed),
    )


def _read_masses(field: Field, scope: Scope) -> list[float] | None:
    def read(entry: Field) -> float:
        if not 1e-30 <= (mass := constant(entry)) <= 1e30:
            entry.refuse(f"must be positive, from 1e-30 to 1e30, but is {mass:g}.")
        return mass

    given = scope.by_species(field)
    masses = dict(zip(given, each(read, given.values()), strict=True))
    return [masses.get(name, 1.0) for name in scope.species] if masses else None


def _one_way(reactions: Sequence[Reaction], net: NetRates) -> Iterator[tuple[Change, int]]:
    for change, rate, two_way in reactions:
        forward, backward = net.split(rate) if two_way else (rate, None)
        if forward is not None:
            yield change, forward
        if backward is not None:
            yield {i: -number for i, number in change.items()}, backward


def _flow_rates(
    reactions: Sequence[tuple[Change, int]], masses: list[float], recorder: Recorder, field: Field
) -> dict[Flow, int]:
    rates: dict[Flow, int] = {}
    count = 0
    for change, rate in reactions:
        for flow, share in _shares({i: float(n) * masses[i] for i, n in change.items()}):
            count += 1
            field.limit("flows", count)
            part = rate if share == 1 else recorder.apply(Op.MUL, recorder.constant(share), rate)
            rates[flow] = recorder.apply(Op.ADD, rates[flow], part) if flow in rates else part
    # Where nothing changes, the kernel still needs a flow.
    return rates or {Flow(0, OUTSIDE): recorder.constant(0)}


def _shares(moved: Mapping[int, float]) -> Iterator[tuple[Flow, float]]:
    """The mass along each flow, for one unit of a reaction that changes the masses so."""
    taken = {i: -mass for i, mass in moved.items() if mass < 0}
    given = {i: mass for i, mass in moved.items() if mass > 0}
    lost, gained = math.fsum(taken.values()), math.fsum(given.values())
    most = max(lost, gained)
    if abs(lost - gained) > _ROUND_OFF * most:
        (given if lost > gained else taken)[OUTSIDE] = abs(lost - gained)
    if len(taken) * len(given) <= _MOST_PAIRS or min(len(taken), len(given)) <= 2:
        yield from (
            (Flow(j, i), a * (b / most)) for j, a in taken.items() for i, b in given.items()
        )
        return
    # All pairs would be too many. Fill the products in turn, from the reactants in turn.
    origins, targets = list(taken), list(given)
    while origins and targets:
        j, i = origins[-1], targets[-1]
        yield Flow(j, i), (share := min(taken[j], given[i]))
        for left, ends in ((taken, origins), (given, targets)):
            left[ends[-1]] -= share
            if not left[ends[-1]]:
                ends.pop()


def _invariants(field: Field, reactions: Sequence[Reaction], scope: Scope) -> Routine | None:
    """Plain flows have only those that the problem lists: `mass_drift` says the rest."""
    shapes = {tuple(sorted(reaction.change.values())) for reaction in reactions}
    plain = shapes <= {(-1, 1), (-1,), (1,)}
    if "invariants" in field or (plain and "reactions" not in field and "equations" not in field):
        return None
    found = find_invariants([reaction.change for reaction in reactions])
    if not found or (plain and len(found[0]) == len(scope.species)):
        return None
    recorder, species = scope.recorder, [scope.nodes[name] for name in scope.species]
    terms = (
        [recorder.apply(Op.MUL, recorder.constant(n), species[i]) for i, n in weights.items()]
        for weights in found
    )
    return recorder.finish([reduce(partial(recorder.apply, Op.ADD), row) for row in terms])
