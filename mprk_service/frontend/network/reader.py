"""Reads a problem's flows, reactions and equations into one network of one-way reactions.

The masses, the flows and the invariants all follow from that network.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.errors import shown
from mprk_service.frontend.expressions.parser import constant
from mprk_service.frontend.expressions.scope import Scope, follows
from mprk_service.frontend.expressions.signs import ANY, Bounds, Signs
from mprk_service.frontend.network.coefficients import Coefficients
from mprk_service.frontend.network.conservation import (
    find_invariants,
    find_masses,
    invariant_name,
    sum_text,
)
from mprk_service.frontend.network.equations import as_reactions, read_derivatives
from mprk_service.frontend.network.flows import flow_rates
from mprk_service.frontend.network.net_rates import NetRates
from mprk_service.frontend.network.reactions import WrittenReaction, has_two_way, read_reactions
from mprk_service.frontend.network.staircases import without_negative_round_off
from mprk_service.model.problem import Change, Flow, WrittenRates
from mprk_service.reading.field import Faults, Field, each

RATE_KEYS = ("flows", "reactions", "equations")
_JUMPS = having(Trait.JUMP)
_LIGHTEST, _HEAVIEST = 1e-30, 1e30
"""Masses further apart would eat into the range that a stage's guard leaves."""


class Network(NamedTuple):
    """The parts of a `Problem` that follow from its rates, under the same names."""

    stoichiometry: tuple[Change, ...]
    reaction_rates: Routine
    flows: tuple[Flow, ...]
    rates: Routine
    masses: tuple[float, ...] | None
    invariants: Routine | None
    invariant_names: tuple[str, ...]
    invariant_search_gave_up: bool
    written: WrittenRates


def has_net_rates(field: Field) -> bool:
    """Whether a written problem has a rate of either sign.

    Only then do its flows depend on the values of its parameters.
    """
    if "equations" in field or "signed" in field:
        return True
    return has_two_way(field["flows"]) or has_two_way(field["reactions"])


def count_rates(field: Field) -> int:
    """How many rates and derivatives a written problem has, counted without reading them."""
    values = (field[key].value for key in RATE_KEYS)
    return sum(len(value) for value in values if isinstance(value, dict | list))


def read_network(
    field: Field, scope: Scope, bounds: Mapping[str, Bounds], coefficients: Coefficients
) -> Network:
    """The network of a written problem.

    `bounds` are the least and greatest values of t and of the parameters, as far as they are known.
    They tell which way a net rate can run.
    """
    recorder, index = scope.recorder, {name: i for i, name in enumerate(scope.species)}
    stated: list[tuple[Field, WrittenReaction]] = []
    with Faults() as faults:
        for key in ("flows", "reactions"):
            with faults.gather():
                stated += read_reactions(field[key], scope, coefficients)
        with faults.gather():
            derivatives = read_derivatives(field["equations"], scope)
        with faults.gather():
            given_masses = _read_masses(field["masses"], scope, coefficients)
    if not stated and not derivatives:
        key = next((key for key in RATE_KEYS if key in field.value), "flows")
        field[key].refuse(
            f"is {'empty' if key in field else 'missing'}. Give flows or reactions, such as "
            "A -> B: k * A, or equations, such as A: -k * A."
        )
    if not stated and (missing := [name for name in index if name not in derivatives]):
        field["equations"].refuse(f"has none for {shown(missing[0])}. If it is constant, give 0.")

    # A rate may have either sign where no species has to be kept positive.
    signed = set(scope.signed)
    stated = [(f, r._replace(two_way=r.two_way or signed.issuperset(r.change))) for f, r in stated]
    of_parameters = [bounds.get(name, ANY) for name in scope.parameters]
    signs = Signs(recorder, bounds["t"], of_parameters, scope.signed)
    if any(recorder.operation(node)[0] in _JUMPS for node in range(len(recorder))):
        mend = partial(without_negative_round_off, recorder, signs)
        stated = [(entry, r if r.two_way else r._replace(rate=mend(r.rate))) for entry, r in stated]
    reactions = [reaction for _, reaction in stated if reaction.change]
    if derivatives:
        nodes = {index[name]: node for name, (_, node) in derivatives.items()}
        reactions += as_reactions(nodes, scope, signs)
    one_way = list(_one_way(reactions, NetRates(recorder, signs)))
    stoichiometry = tuple(change for change, _ in one_way)
    masses = given_masses or find_masses(stoichiometry, len(index))
    flows = flow_rates(one_way, masses, recorder, field)
    written = [(entry, reaction.rate, not reaction.two_way) for entry, reaction in stated]
    written += [(entry, node, False) for entry, node in derivatives.values()]
    entries, written_nodes, is_one_way = zip(*written, strict=True)
    places = tuple(entry.place[len(field.place) :] for entry in entries)
    # Where the reactions are plain flows, these three sets of rates share one routine.
    routine_for = cache(recorder.finish)
    sums, species = _found_invariants(field, reactions, scope), list(scope.species)
    return Network(
        stoichiometry=stoichiometry,
        reaction_rates=routine_for(tuple(rate for _, rate in one_way)),
        flows=tuple(flows),
        rates=routine_for(tuple(flows.values())),
        masses=None if set(masses) == {1} else tuple(masses),
        invariants=_recorded_sums(sums, scope) if sums else None,
        invariant_names=tuple(invariant_name(sum_text(weights, species)) for weights in sums or ()),
        invariant_search_gave_up=sums is None,
        written=WrittenRates(routine_for(written_nodes), places, is_one_way),
    )


def _read_masses(field: Field, scope: Scope, coefficients: Coefficients) -> list[float] | None:
    def read(entry: Field) -> float:
        if follows(entry, scope.nodes):
            mass = float(coefficients.read(entry, "mass", may_be_zero=False))
        else:
            mass = constant(entry)
        if not _LIGHTEST <= mass <= _HEAVIEST:
            entry.refuse(f"must be positive, from 1e-30 to 1e30, but is {mass:g}.")
        return mass

    given = scope.by_species(field)
    masses = dict(zip(given, each(read, given.values()), strict=True))
    return [masses.get(name, 1.0) for name in scope.species] if masses else None


def _one_way(reactions: Sequence[WrittenReaction], net: NetRates) -> Iterator[tuple[Change, int]]:
    """Each reaction with the node of its rate; for a net rate, its forward and backward part."""
    for change, rate, two_way in reactions:
        forward, backward = net.split(rate) if two_way else (rate, None)
        if forward is not None:
            yield change, forward
        if backward is not None:
            yield {i: -number for i, number in change.items()}, backward


def _found_invariants(
    field: Field, reactions: Sequence[WrittenReaction], scope: Scope
) -> list[dict[int, float]] | None:
    """The sums that no reaction changes, unless the problem declares its own; None if too hard.

    No sums are sought for plain `flows`, and the plain total is left out: `mass_drift` covers it.
    """
    shapes = {tuple(sorted(reaction.change.values())) for reaction in reactions}
    plain = shapes <= {(-1, 1), (-1,), (1,)}
    if "invariants" in field or (plain and "reactions" not in field and "equations" not in field):
        return []
    found = find_invariants([reaction.change for reaction in reactions])
    return [] if found and plain and len(found[0]) == len(scope.species) else found


def _recorded_sums(sums: Sequence[Mapping[int, float]], scope: Scope) -> Routine:
    recorder, species = scope.recorder, [scope.nodes[name] for name in scope.species]
    terms = (
        [recorder.apply(Op.MUL, recorder.constant(n), species[i]) for i, n in weights.items()]
        for weights in sums
    )
    return recorder.finish([reduce(partial(recorder.apply, Op.ADD), row) for row in terms])
