"""Where the rates are not smooth, as their expressions say it.

Every comparison, abs, min, max, mod, floor and table is a switch: there the rate jumps, or only has
a kink. Switches in time are found before a run (`stops.py`); those in the state are watched.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.problems.reads import Reads, dependencies
from mprk_service.problems.smooth_edges import MAGNIFYING, smooth_edges
from mprk_service.problems.switch_set import JUMPS, KINKS, Switch, SwitchSet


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
        timed, watched = list[Switch](), list[Switch]()
        for switch in _candidates(rates, reads):
            found = reads[switch.operands[0]] | reads[switch.operands[-1]]
            if found & Reads.MOTION:  # else it can only change when another switch does
                (watched if found & Reads.STATE else timed).append(switch)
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


def _candidates(rates: Routine, reads: list[int]) -> Iterator[Switch]:
    if not np.isin(rates.code[:, 0], [*JUMPS, *KINKS, *MAGNIFYING]).any():
        return
    code = rates.code.tolist()
    flow = {slot: i for i, slot in enumerate(rates.outputs)}
    for _, target, *slots in reversed(code):
        flow.update((slot, flow.get(target, 0)) for slot in slots if slot not in flow)
    for op, target, a, b, _ in code:
        if op in JUMPS or op in KINKS:
            yield Switch(Op(op), target, (a, b)[: Op(op).arity], flow.get(target, 0))
    for kind, target, operands in smooth_edges(rates, reads):
        yield Switch(kind, target, operands, flow.get(target, 0))
