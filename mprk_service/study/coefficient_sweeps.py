"""A sweep of a reaction's coefficients. Each set of them is a system with masses of its own."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from mprk_service.study.problem_drafts import Draft


def with_one_value_each(draft: Draft, pinned: Collection[str]) -> Iterator[Draft]:
    """The draft in parts, within each of which the `pinned` parameters do not vary.

    One after the other, the parts have the draft's variants in the draft's order.
    """
    varying = {name for name in pinned if np.ptp(draft.axes[name])}
    if not varying:
        yield draft
        return
    factors = [[draft.reported[i] for i in factor] for factor in draft.grid.factors]
    while varying.isdisjoint(factors[-1]):
        factors.pop()
    # The slower factors are taken row by row, and the last one in stretches of equal values.
    edges = [list(range(len(draft.axes[names[0]]) + 1)) for names in factors]
    changes = np.diff([draft.axes[name] for name in factors[-1] if name in varying]).any(axis=0)
    edges[-1] = [0, *(1 + np.flatnonzero(changes)).tolist(), edges[-1][-1]]
    draft.field.limit("coefficient_sets", math.prod(len(each) - 1 for each in edges))
    for stretches in product(*map(pairwise, edges)):
        axes = dict(draft.axes)
        for names, (start, stop) in zip(factors, stretches, strict=True):
            axes |= {name: axes[name][start:stop] for name in names}
        yield replace(draft, axes=axes)
