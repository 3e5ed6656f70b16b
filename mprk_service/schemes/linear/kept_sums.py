"""The sums of species that `restore` keeps: the invariants, and the mass where that is kept.

Species that have the same coefficients in all sums are rescaled alike. So they form one group, and
Newton's method sees only its total: a column of many layers has no more groups than one layer.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.frontend.network.linear_algebra import Row, as_meant, whole_numbers
from mprk_service.frontend.network.semipositive import independent
from mprk_service.model.per_problem import per_problem
from mprk_service.model.problem import OUTSIDE, Flow, Problem
from mprk_service.schemes.linear.ordering import solve_cost

_Sum: TypeAlias = dict[int, int]
"""For each of its species, the coefficient as a node of a recorder."""


class Varying(NamedTuple):
    """A coefficient that depends on the parameters."""

    position: int
    """Among the results of `KeptSums.varying`."""


class Group(NamedTuple):
    species: list[int]
    coefficients: Mapping[int, float | Varying]
    """By the number of each sum that holds these species."""
    signed: bool


@dataclass(frozen=True, eq=False)
class KeptSums:
    """They need not be independent."""

    count: int
    groups: list[Group]
    varying: Routine
    """From the problem's inputs to the coefficients that are not constant."""

    @cached_property
    def links(self) -> list[Flow]:
        """The pairs of sums that share a species: the pattern of Newton's matrix."""
        pairs = {pair for group in self.groups for pair in permutations(group.coefficients, 2)}
        return [Flow(*pair) for pair in sorted(pairs)]

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The groups, by number, in sets that share no sum with each other."""
        first = _first_connected(group.coefficients for group in self.groups)
        blocks = defaultdict(list)
        for number, group in enumerate(self.groups):
            blocks[first[min(group.coefficients)]].append(number)
        return list(blocks.values())

    def operations(self, stop_above: int) -> int:
        """About how many one round takes. Counting ends early past `stop_above`."""
        products = sum(len(group.coefficients) ** 2 for group in self.groups)
        if products > stop_above:
            return products
        return products + solve_cost(self.count, self.links, stop_above)


@per_problem
def kept_sums(problem: Problem) -> KeptSums | None:
    """None if a Patankar stage keeps all invariants by itself."""
    recorder = Recorder(problem.rates.n_inputs)
    sums = _sums_to_keep(problem, recorder)
    if not sums:
        return None
    columns: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for row, terms in enumerate(sums):
        for i, node in terms.items():
            columns[i].append((row, node))
    alike = defaultdict(list)
    for i in sorted(columns):
        alike[tuple(columns[i]), bool(problem.is_signed[i])].append(i)
    nodes = sorted({node for terms in sums for node in terms.values()})
    varying = [node for node in nodes if recorder.value_of(node) is None]
    meaning = {node: recorder.value_of(node) or Varying(varying.index(node)) for node in nodes}
    groups = [
        Group(species, {row: meaning[node] for row, node in column}, signed)
        for (column, signed), species in alike.items()
    ]
    return KeptSums(len(sums), groups, recorder.finish(varying))


def _sums_to_keep(problem: Problem, recorder: Recorder) -> list[_Sum]:
    """A species that no flow touches is in none of them, so that it stays as it is."""
    part_of = _first_connected(problem.flows)
    invariants = []
    for species, coefficients in problem.invariant_terms:
        terms = zip(species, coefficients.replay(recorder, recorder.inputs), strict=True)
        if moving := {i: n for i, n in terms if i in part_of and recorder.value_of(n) != 0}:
            invariants.append(moving)
    # A stage keeps the mass of each part of the network that has neither source nor sink.
    reached = {part_of[i] for terms in invariants for i in terms} - {OUTSIDE}
    masses: dict[int, _Sum] = {part: {} for part in sorted(reached)}
    for i, part in part_of.items():
        if part in masses:
            masses[part][i] = recorder.constant(problem.masses[i] if problem.masses else 1.0)

    constant = _exact_rows(invariants, recorder)
    mass_rows = _exact_rows(list(masses.values()), recorder)
    if len(constant) == len(invariants) and independent(mass_rows + constant) == mass_rows:
        return []
    # As a difference of sums over other parts too, a small part's mass would be lost in round-off.
    basis = independent(row for row in constant if len({part_of[i] for i in row}) == 1)
    not_implied = independent(basis + mass_rows)[len(basis) :]
    return invariants + [masses[part_of[min(row)]] for row in not_implied]


def _exact_rows(sums: Sequence[_Sum], recorder: Recorder) -> list[Row]:
    """Of those whose coefficients are all constant."""
    values = ({i: recorder.value_of(node) for i, node in terms.items()} for terms in sums)
    return [
        whole_numbers({i: as_meant(value) for i, value in row.items() if value})
        for row in values
        if None not in row.values()
    ]


def _first_connected(sets: Iterable[Collection[int]]) -> dict[int, int]:
    """For each member, the least one that a chain of overlapping sets leads to."""
    parents: dict[int, int] = {}

    def root(i: int) -> int:
        while (above := parents.setdefault(i, i)) != i:
            parents[i] = i = parents[above]
        return i

    for members in sets:
        roots = set(map(root, members))
        parents |= dict.fromkeys(roots, min(roots))
    return {i: root(i) for i in sorted(parents)}
