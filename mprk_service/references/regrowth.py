"""Whether a species that a solve has lost in its tolerance would have grown back.

While some species are tiny, they follow a linear system. Its largest eigenvalue, added up over
time, says by how many powers of e they grow again after their lowest point.
"""

from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.routine import Op
from mprk_service.discontinuities.reads import Reads
from mprk_service.discontinuities.switches import switches_of
from mprk_service.model.autocatalysis import autocatalytic
from mprk_service.model.problem import Problem

_MOST_SPECIES, _MOST_VALUES = 400, 2**22
_NUDGE = 1e-100  # so small that the rates are linear in it
_LOST_BELOW_ATOL = 1e6  # times atol; below that a species has few right digits
_MATTERS_AGAIN = 1e-10  # of the largest value
_MAGNIFY = having(Trait.MAGNIFIES_SMALL)


@lru_cache(maxsize=64)
def magnified(problem: Problem) -> Flags:
    """The species whose dips may matter without growing back: in polynomial rates, none."""
    reads, code = switches_of(problem).reads, problem.rates.code.tolist()
    magnifies = any(
        op in _MAGNIFY and reads[b if op == Op.DIV else a] & Reads.STATE for op, _, a, b, _ in code
    )
    fed = np.isin(np.arange(len(problem.species)), [flow.target for flow in problem.flows])
    return fed & ~problem.is_signed & magnifies


def regrowing(problem: Problem, times: Array, values: Array, parameters: Array, atol: Array) -> str:
    """The name of such a species, if any. `values` and `parameters` have a column for each time."""
    sizes = np.abs(values)
    tiny = sizes < _LOST_BELOW_ATOL * atol[:, None]
    lost = tiny & np.logical_or.accumulate(sizes > 0, axis=1) & autocatalytic(problem)[:, None]
    species = np.flatnonzero(lost.any(axis=1))[:_MOST_SPECIES]
    if not len(species):
        return ""
    at = np.flatnonzero(lost.any(axis=0))
    work = len(at) * len(species) * max(len(species) ** 2 // 50, problem.rates.n_slots)
    at = at[:: 1 + work // _MOST_VALUES]
    y = np.repeat(np.where(lost, 0, values)[:, at, None], 1 + len(species), axis=2)
    y[species, :, 1 + np.arange(len(species))] += _NUDGE
    with np.errstate(all="ignore"):
        rates = problem.evaluate(problem.rates, times[at, None], parameters[:, at, None], y)
        change = np.subtract(*problem.balance(rates - rates[..., :1]))[species, :, 1:] / _NUDGE
    within = lost[species][:, at].T
    jacobians = np.nan_to_num(change.transpose(1, 0, 2), posinf=0, neginf=0)
    jacobians *= within[:, :, None] & within[:, None, :]
    growth = np.interp(times, times[at], np.linalg.eigvals(jacobians).real.max(axis=1))
    total = np.cumsum(growth * lost.any(axis=0) * np.diff(times, prepend=times[0]))
    rise = (total - np.minimum.accumulate(total)).max()
    if rise < np.log(_MATTERS_AGAIN * sizes.max() / atol[species].max()):
        return ""
    name: str = problem.species[
        species[np.diagonal(jacobians, axis1=1, axis2=2).max(axis=0).argmax()]
    ]
    return name
