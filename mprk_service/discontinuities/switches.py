"""Where the rates are not smooth, as their expressions say it.

Every comparison, abs, min, max, mod, floor and table is a switch: there the rate jumps, or only has
a kink. Switches in time are found before a run (`segments.py`); those in the state are watched.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.discontinuities.reads import Reads, dependencies
from mprk_service.discontinuities.switch_set import JUMPS, KINKS, Switch, SwitchSet
from mprk_service.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Switches:
    in_time: SwitchSet
    in_state: SwitchSet
    reads: list[int]
    """The `Reads` of each slot of `rates`."""

    @property
    def rates(self) -> Routine:
        """The problem's, with the code of its outputs after their own."""
        return self.in_time.rates


_FOUND = WeakKeyDictionary[Problem, Switches]()


def switches_of(problem: Problem) -> Switches:
    """Those of its rates and of its outputs. They are kept for as long as the problem lives."""
    if problem not in _FOUND:
        _FOUND[problem] = _find(problem)
    return _FOUND[problem]


def _find(problem: Problem) -> Switches:
    rates, n_parameters = problem.rates, len(problem.parameters)
    for routine in problem.outputs.followed.values() if problem.outputs else ():
        rates = _with_code_of(rates, routine)
    reads = dependencies(rates, n_parameters, problem.changed_parameters)
    timed, watched = list[Switch](), list[Switch]()
    for switch in _candidates(rates):
        found = reads[switch.operands[0]] | reads[switch.operands[-1]]
        if found & Reads.MOTION:  # else it can only change when another switch does
            (watched if found & Reads.STATE else timed).append(switch)
    in_time, in_state = (SwitchSet(rates, n_parameters, tuple(s)) for s in (timed, watched))
    return Switches(in_time, in_state, reads)


def _with_code_of(rates: Routine, other: Routine) -> Routine:
    shift, slots = rates.n_slots - other.n_inputs, other.code[:, 1:]
    code = np.column_stack([other.code[:, 0], slots + shift * (slots >= other.n_inputs)])
    return replace(
        rates,
        code=np.concatenate([rates.code, code.astype(np.int32)]),
        n_slots=other.n_slots + shift,
        constants={**rates.constants, **{at + shift: x for at, x in other.constants.items()}},
    )


def _candidates(rates: Routine) -> Iterator[Switch]:
    if not np.isin(rates.code[:, 0], [*JUMPS, *KINKS]).any():
        return
    code = rates.code.tolist()
    flow = {slot: i for i, slot in enumerate(rates.outputs)}
    for _, target, *slots in reversed(code):
        flow.update((slot, flow.get(target, 0)) for slot in slots if slot not in flow)
    for op, target, a, b, _ in code:
        if op in JUMPS or op in KINKS:
            yield Switch(Op(op), target, (a, b)[: Op(op).arity], flow.get(target, 0))
