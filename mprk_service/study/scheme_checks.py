"""What was verified of a study's own families, for its author to see before anything runs."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.diagnostics import of_schemes
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.diagnostics.notes import Note
from mprk_service.diagnostics.wording import Rounded
from mprk_service.properties.diagnosis import Member
from mprk_service.properties.order import HIGHEST, orders
from mprk_service.properties.order_range import depends_on_size, order_range
from mprk_service.schemes.own.recipe import Coefficient, OwnFamily
from mprk_service.study.grids import number_texts
from mprk_service.study.scheme_entries import SchemeEntry, member_label

_SAMPLE_SIZE, _RUN_LENGTH = 4096, 16
"""Of a larger family, so many members are looked at, in runs of so many neighbours."""
_EXAMPLES, _MOST_FAMILIES = 5, 50
_MOST_STAGES_IF_SHORT, _MOST_STAGES_OF_LONG_FAMILIES = 6, 48
"""Each stage takes about 15 ms to verify, and the author is waiting."""
_MASS_TOLERANCE = 1e-14
"""Weights that add up to within this of 1 keep the mass: the rest is round-off."""
_GUARANTEES = {
    (True, True): "positive and conservative by construction",
    (True, False): "positive by construction, but mass may drift",
    (False, True): "conservative by construction, but values may go negative",
    (False, False): "values may go negative, and mass may drift",
}


@dataclass(frozen=True)
class Verified:
    """The members of a family that have the same order and guarantees."""

    family: str
    order: int
    positive: bool
    conservative: bool
    members: int
    checked: int
    """How many feasible members of the family were looked at."""
    sampled: bool
    examples: list[str]
    note: str
    """What else was found, for the first example unless it names another."""

    def __str__(self) -> str:
        who = self.examples[0]
        if self.checked > 1:
            kind = "sampled" if self.sampled else "feasible"
            who = f"{self.family}, {self.members:,} of {self.checked:,} {kind} members"
            if self.members != self.checked or self.note:
                who += f", such as {self.examples[0]}"
        held = _GUARANTEES[self.positive, self.conservative]
        order = f"{self.order} or more" if self.order == HIGHEST else self.order
        return f"{who}: order {order}; {held}. {self.note}".rstrip()


def verified(entries: Sequence[SchemeEntry]) -> list[Verified]:
    """The groups of members for each own family among the entries, the highest order first."""
    by_family = _by_own_family(entries)
    long = [family for family in by_family if len(family.recipe.stages) > _MOST_STAGES_IF_SHORT]
    stages = list(accumulate(len(family.recipe.stages) for family in long))
    left_out = set(long[max(1, bisect_right(stages, _MOST_STAGES_OF_LONG_FAMILIES)) :])
    first = [family for family in by_family if family not in left_out][:_MOST_FAMILIES]
    found = [group for family in first for group in _groups(family, by_family[family])]
    if more := len(by_family) - len(first):
        rest = f"The orders of {more} more families will be in the result."
        found[-1:] = [replace(last, note=f"{last.note} {rest}".strip()) for last in found[-1:]]
    return found


def size_limits(entries: Sequence[SchemeEntry]) -> list[Note]:
    """A note for each own family with a member whose order holds only for values of some sizes."""
    notes = []
    for family, own in list(_by_own_family(entries).items())[:_MOST_FAMILIES]:
        if limit := _size_limit(family, _feasible_sample(family, own)[0]):
            notes.append(Note.of(limit, family.name))
    return notes


def _by_own_family(entries: Sequence[SchemeEntry]) -> dict[OwnFamily, list[SchemeEntry]]:
    by_family: defaultdict[OwnFamily, list[SchemeEntry]] = defaultdict(list)
    for entry in entries:
        if isinstance(entry.family, OwnFamily):
            by_family[entry.family].append(entry)
    return by_family


def _sample(entries: list[SchemeEntry]) -> Array:
    """Short runs of members at random places: even strides could follow one line of a grid."""
    share, pieces = max(1, _SAMPLE_SIZE // len(entries)), []
    for grid in (entry.grid for entry in entries):
        if grid.size <= share:
            pieces.append(grid.points(0, grid.size))
            continue
        slots = grid.size // _RUN_LENGTH
        chosen = np.random.default_rng(0).choice(
            slots, min(slots, share // _RUN_LENGTH), replace=False
        )
        if not len(chosen):
            pieces.append(grid.points(0, 1))
        pieces += [grid.points(at, at + _RUN_LENGTH) for at in np.sort(chosen) * _RUN_LENGTH]
    return np.concatenate(pieces, axis=1)


def _feasible_sample(family: OwnFamily, entries: list[SchemeEntry]) -> tuple[Array, bool]:
    """The members to look at, and whether there are others."""
    points = _sample(entries)
    sampled = points.shape[1] < sum(entry.grid.size for entry in entries)
    points = points[:, family.tableau(points)[1]]
    if not points.shape[1]:  # the sample has missed a small feasible region
        points = next(
            filter(np.size, (part for e in entries for part in e.feasible_members())), points
        )
        points = points[:, :_SAMPLE_SIZE]
    return points, sampled


def _groups(family: OwnFamily, entries: list[SchemeEntry]) -> Iterator[Verified]:
    points, sampled = _feasible_sample(family, entries)
    traits = np.array([orders(family, points), *guarantees(family, points)])
    for trait in np.unique(traits, axis=1).T[::-1]:
        group, order = points[:, (trait == traits.T).all(axis=1)], int(trait[0])
        yield Verified(
            family=family.name,
            order=order,
            positive=bool(trait[1]),
            conservative=bool(trait[2]),
            members=group.shape[1],
            checked=points.shape[1],
            sampled=sampled,
            examples=[member_label(family, number_texts(m)) for m in group.T[:_EXAMPLES]],
            note=_note(family, group, order),
        )


def guarantees(family: OwnFamily, members: Array) -> tuple[Flags, Flags]:
    """Which members are positive by construction, and which keep the mass."""
    coefficients, feasible = family.tableau(members)
    signs, mass = family.recipe.guarantees

    def value(coefficient: Coefficient) -> Array | float:
        return coefficients[coefficient] if isinstance(coefficient, str) else coefficient

    positive = feasible & (signs is not None)
    for sign in signs or ():
        positive &= value(sign) >= 0
    return positive, feasible & (mass is not None and np.abs(value(mass) - 1) < _MASS_TOLERANCE)


def _size_limit(family: OwnFamily, members: Array) -> Diagnostic | None:
    """For the first member that has one, of a few that are spread over those that may."""
    suspects = members[:, depends_on_size(family, members)]
    if not suspects.shape[1]:
        return None
    found = orders(family, suspects)
    converging = np.flatnonzero(found)
    for i in converging[:: 1 + len(converging) // _EXAMPLES]:
        if held := order_range(family, suspects[:, i], int(found[i])):
            least, most = Rounded(float(f"{held.least:.2g}")), Rounded(float(f"{held.most:.2g}"))
            within = of_schemes.BETWEEN(least=least, most=most)
            if held.least == 0:
                within = of_schemes.BELOW(most=most)
            elif held.most == np.inf:
                within = of_schemes.ABOVE(least=least)
            return of_schemes.ORDER_DEPENDS_ON_SIZE(
                scheme=member_label(family, number_texts(suspects[:, i])),
                order=int(found[i]),
                within=within,
                outside=held.order_outside,
            )
    return None


def _note(family: OwnFamily, members: Array, order: int) -> str:
    member, estimate = Member(family, members[:, 0]), family.recipe.estimate
    notes = [] if order else ["It does not converge to the solution."]
    if not order and depends_on_size(family, members[:, :1]).item():
        notes.append("That is for values near 1: a formula in it depends on their unit.")
    notes.append(str(_size_limit(family, members) or ""))
    notes.append(member.shortfall(order))
    if estimate and order and (lower := member.order_of(estimate, order)) != order - 1:
        effect = "take needless steps" if lower < order else "underrate its error"
        notes.append(
            f"Its estimate has order {lower}, not {order - 1}, so with rtol it may {effect}."
        )
    return " ".join(filter(None, notes))
