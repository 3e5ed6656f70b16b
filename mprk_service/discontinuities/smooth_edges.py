"""Where a smooth pulse or step in the state could be stepped over: its flanks and its centre.

A pulse of any height has its centre where a squared difference vanishes, or a wave turns. Those
count only inside a denominator or a steep function, since elsewhere they make nothing narrow.
"""

from collections.abc import Iterator

from mprk_service.arithmetic.operations import FLANKS, WAVES, Trait, having
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.discontinuities.reads import Reads

MAGNIFYING = having(Trait.STEEP)
"""Rates without any of these have no smooth edge. A quotient magnifies only its denominator."""
_CROSS_ZERO = having(Trait.CROSSES_ZERO)
_NEVER_ZERO = having(Trait.NEVER_ZERO)
_STEEP_POWER = 100  # Hill functions are milder, and a watched problem gets slower references


def smooth_edges(rates: Routine, reads: list[int]) -> Iterator[tuple[Op, int, tuple[int, ...]]]:
    """The kind of each, its slot, and its operands. A centre is a POW with one operand."""
    code = [row for row in rates.code.tolist() if reads[row[1]] & Reads.STATE]
    magnified, vanishing = _magnified(code), _vanishing(rates, reads)
    factors: dict[int, set[int]] = {}
    centres = set[int]()
    for op, target, a, b, _ in code:
        if op in FLANKS and reads[a] & Reads.THRESHOLD:
            yield Op(op), target, (a,)
        if op == Op.POW and abs(rates.constants.get(b, 0)) >= _STEEP_POWER:
            yield Op.POW, target, (a, b)
        if target not in magnified:
            continue
        if op in WAVES:
            yield Op(op), target, (a,)
        first, second = (factors.get(slot, {slot}) for slot in (a, b))
        if op in (Op.MUL, Op.DIV, Op.NEG):
            factors[target] = first | second if op == Op.MUL else first
        raised = first if op == Op.POW else first & second if op == Op.MUL else set()
        for centre in sorted((raised & vanishing) - centres):
            centres.add(centre)
            yield Op.POW, target, (centre,)


def _magnified(code: list[list[int]]) -> set[int]:
    slots = set[int]()
    for op, target, *operands in reversed(code):
        if op == Op.DIV and target not in slots:
            slots.add(operands[1])
        elif op in MAGNIFYING or target in slots:
            slots.update(operands)
    return slots


def _vanishing(rates: Routine, reads: list[int]) -> set[int]:
    """The slots that may pass through zero as the state moves, though it stays positive."""
    signed = {slot for slot, x in rates.constants.items() if isinstance(x, float) and x < 0}
    slots = set[int]()
    for op, target, *operands in rates.code.tolist():
        if op in _NEVER_ZERO:
            continue
        mixed = not signed.isdisjoint(operands)
        if mixed or op in _CROSS_ZERO or op == Op.NEG:
            signed.add(target)
        crosses = op in _CROSS_ZERO or (mixed and op == Op.ADD)
        if reads[target] & Reads.STATE and (crosses or not slots.isdisjoint(operands)):
            slots.add(target)
    return slots
