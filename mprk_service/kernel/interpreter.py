"""The compiled loop that executes a tape, lanes and all.

A tape is 32-bit integers: a count of spans; a (start, stop) for each; and the instructions that
the spans point at, each (header, target, a, b, c). The header CALL is followed by a function's
address in two halves, and the position of the row that lists its places (`native.py`). BRANCH
is followed by a slot and two spans: the next one if the slot is positive in any lane, and if not.
"""

from collections.abc import Sequence
from functools import cache

from mprk_service.arithmetic.routine import Op
from mprk_service.kernel.body import ARGUMENTS
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function
from mprk_service.kernel.machine import Code, compile_function

_ADVANCES, _REPEATS = 8, 12  # where these start in a header
CALL, BRANCH = 0, 255
LONGEST = 2 ** (31 - _REPEATS)
"""The most repeats that fit in one header."""


def header(op: Op, count: int, advances: Sequence[bool]) -> int:
    """Do `op` `count` times; after each, the operands that advance move on by one slot."""
    bits = sum(moves << i for i, moves in enumerate(advances))
    return op | bits << _ADVANCES | (count - 1) << _REPEATS


@cache
def interpreter(width: int) -> Code:
    """The function body(slots, tape), which serves every tape of that width."""
    f = Function("body", ARGUMENTS, width)

    def read(pointer: str, index: str | int) -> str:
        word = f.value(f"load i32, ptr {f.offset('i32', pointer, index)}")
        return f.value(f"zext i32 {word} to i64")

    def execute(op: Op, slots: Sequence[str]) -> None:
        target, *operands = (f.slot(slot) for slot in slots)
        f.store(EMIT[op](*map(f.load, operands)), target)

    def has_spans_left() -> str:
        return f.value(f"icmp slt i64 {f.value(f'load i64, ptr {next_span}')}, {n_spans}")

    n_spans = read("%tape", 0)
    instructions = f.offset("i32", "%tape", f.index(n_spans, 2, 1))
    next_span = f.value("alloca i64")
    f.do(f"store i64 0, ptr {next_span}")
    with f.repeat(has_spans_left):
        span = f.value(f"load i64, ptr {next_span}")
        f.do(f"store i64 {f.index(span, 1, 1)}, ptr {next_span}")
        start, stop = (read("%tape", f.index(span, 2, i)) for i in (1, 2))
        with f.loop(stop, start) as position:
            row = f.offset("[5 x i32]", instructions, position)
            head, done, call, branch = read(row, 0), f.label(), f.label(), f.label()
            labels = {op: f.label() for op in Op}
            cases = " ".join(f"i64 {op.value}, label %{label}" for op, label in labels.items())
            cases += f" i64 {BRANCH}, label %{branch}"
            f.do(f"switch i64 {f.value(f'and i64 {head}, 255')}, label %{call} [{cases}]")
            f.start_block(branch)
            going = f.any_positive(f.slot(read(row, 1)))
            chosen = f.value(f"select i1 {going}, i64 {read(row, 2)}, i64 {read(row, 3)}")
            f.do(f"store i64 {chosen}, ptr {next_span}")
            f.do(f"br label %{done}")
            f.start_block(call)
            function = f.value(f"inttoptr i64 {f.index(read(row, 2), 2**32, read(row, 1))} to ptr")
            places = f.offset("[5 x i32]", instructions, read(row, 3))
            f.do(f"call void {function}(ptr %slots, ptr {places})")
            f.do(f"br label %{done}")
            for op, label in labels.items():
                f.start_block(label)
                slots = [read(row, 1 + i) for i in range(1 + op.arity)]
                execute(op, slots)
                with f.when(f.value(f"icmp uge i64 {head}, {1 << _REPEATS}")):
                    count = f.value(f"add i64 {f.value(f'lshr i64 {head}, {_REPEATS}')}, 1")
                    shifted = [f.value(f"lshr i64 {head}, {_ADVANCES + i}") for i in range(4)]
                    strides = [f.value(f"and i64 {bits}, 1") for bits in shifted]
                    with f.loop(count, "1") as i:
                        execute(op, [f.index(i, strides[k], slot) for k, slot in enumerate(slots)])
                f.do(f"br label %{done}")
            f.start_block(done)
    f.do("ret void")
    return compile_function(str(f), "body")
