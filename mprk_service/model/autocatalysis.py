"""Which species can grow back from almost nothing, so that even their tiny values matter.

Those are the species on a feedback loop that does more than pass an amount round: somewhere on the
loop, a species speeds up a flow that does not come from it, as the infected do in an epidemic.
"""

from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Flags
from mprk_service.model.problem import OUTSIDE, Problem

_NONE, _SEVERAL = -2, -3


@lru_cache(maxsize=64)
def autocatalytic(problem: Problem) -> Flags:
    """For each species, whether it is on such a loop."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    rates, first = problem.rates, 1 + len(problem.parameters)
    inflows = [
        (slot, origin, first + target)
        for slot, (origin, target) in zip(rates.outputs, problem.flows, strict=True)
        if target != OUTSIDE
    ]
    uses = [(arg, row[1]) for row in rates.code.tolist() for arg in row[2:] if arg >= 0]
    edges = np.array(uses + [(slot, target) for slot, _, target in inflows], np.int64).reshape(
        -1, 2
    )
    graph = csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(rates.n_slots,) * 2)
    loop = connected_components(graph, connection="strong")[1]

    # For each slot, the one species of its loop that it depends on.
    cause = [_NONE] * rates.n_slots
    cause[first : rates.n_inputs] = range(len(problem.species))
    for arg, slot in uses:
        if loop[arg] == loop[slot]:
            cause[slot] = cause[arg] if cause[slot] in (_NONE, cause[arg]) else _SEVERAL
    feeding = [
        loop[slot]
        for slot, origin, to in inflows
        if loop[slot] == loop[to] and cause[slot] != origin
    ]
    return np.isin(loop[first : rates.n_inputs], feeding)
