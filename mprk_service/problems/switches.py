"""Where the rates are not smooth, as their expressions say it.

Every comparison, abs, min, max, mod, floor and table is a switch: there the rate jumps, or only has
a kink. Switches in time are found before a run (`stops.py`); those in the state are watched.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.problems.switch_set import JUMPS, KINKS, SMOOTH_EDGES, Switch, SwitchSet


class Reads(IntFlag):
    TIME = 1
    STATE = 2
    """A species, or a parameter that events change."""
    THRESHOLD = 4
    """A sum or difference with the state in it, such as `clock - 50`."""
    MOTION = 8
    """It changes between switches."""


def dependencies(rates: Routine, n_parameters: int, changed: Collection[int]) -> list[int]:
    """The `Reads` of each slot. `changed` are the parameters that events set."""
    time, state, threshold, motion = map(int, Reads)
    reads = [time | motion, *(state * (i in changed) for i in range(n_parameters))]
    reads += [state | motion] * (rates.n_inputs - len(reads))
    reads += [0] * (rates.n_slots - len(reads) + 1)  # the last is for UNUSED
    sums, steps = {Op.ADD, Op.SUB}, {*JUMPS, Op.LOOKUP} - {Op.MOD}
    for op, target, a, b, c in rates.code.tolist():
        found = reads[a] | reads[b] | reads[c]
        if op in sums and found & state:
            found |= threshold
        reads[target] = found & ~motion if op in steps else found
    return reads


@dataclass(frozen=True, eq=False)
class Switches:
    in_time: SwitchSet
    in_state: SwitchSet
    reads: list[int]
    """Of each slot of the rates."""

    @classmethod
    def of(
        cls, rates: Routine, n_parameters: int, changed: Collection[int], outputs: Iterable[Routine]
    ) -> "Switches":
        """The switches of `outputs` count too. Their code follows that of the rates."""
        for routine in outputs:
            rates = _with_code_of(rates, routine)
        reads = dependencies(rates, n_parameters, changed)
        timed, watched = [], []
        for switch in _candidates(rates):
            found = reads[switch.operands[0]] | reads[switch.operands[-1]]
            if not found & Reads.MOTION:  # it can only change when another switch does
                continue
            if found & Reads.STATE:
                if switch.op not in SMOOTH_EDGES or found & Reads.THRESHOLD:
                    watched.append(switch)
            elif switch.op not in SMOOTH_EDGES:
                timed.append(switch)
        in_time, in_state = (SwitchSet(rates, n_parameters, tuple(s)) for s in (timed, watched))
        return cls(in_time, in_state, reads)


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
    if not np.isin(rates.code[:, 0], [*JUMPS, *KINKS, *SMOOTH_EDGES, Op.DIV]).any():
        return
    code = rates.code.tolist()
    flow, dividing = {slot: i for i, slot in enumerate(rates.outputs)}, set[int]()
    for op, target, *operands in reversed(code):
        flow.update((slot, flow.get(target, 0)) for slot in operands if slot not in flow)
        dividing.update(operands if target in dividing else operands[1:2] * (op == Op.DIV))
    differences, plain = set[int](), {*JUMPS, *KINKS, *SMOOTH_EDGES} - {Op.POW}
    for op, target, a, b, c in code:
        if op in (Op.SUB, Op.NEG) or not differences.isdisjoint((a, b, c)):
            differences.add(target)
        if op in plain:
            yield Switch(Op(op), target, (a, b)[: Op(op).arity], flow.get(target, 0))
        elif target in dividing and a in differences and (op == Op.POW or (op, a) == (Op.MUL, b)):
            yield Switch(Op.POW, target, (a,), flow.get(target, 0))
