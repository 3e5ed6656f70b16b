"""Read stored arrays from vector code. `arithmetic/stored.py` gives their layout."""

from collections.abc import Iterator
from dataclasses import dataclass

from mprk_service.arithmetic.stored import Knots
from mprk_service.kernel.ir import Function, Lanes


@dataclass(frozen=True)
class _SharedAddress(Lanes):
    """An address that is the same in all lanes, so one load serves for a fixed index."""

    pointer: str


def shared_address(f: Function, slot: int) -> Lanes:
    """The address of a `Stored` constant, from a slot that holds it in every lane.

    It is never written into the code, so a program has the same LLVM text in every process.
    """
    whole = f.value(f"fptosi double {f.value(f'load double, ptr {f.slot(slot)}')} to i64")
    return _SharedAddress(f, f.load(f.slot(slot)).name, f.value(f"inttoptr i64 {whole} to ptr"))


def _gather(address: Lanes, index: Lanes | int) -> Lanes:
    """In each lane, the double at that index from that address."""
    f = address.function
    if not isinstance(address, _SharedAddress):
        places = _integers(f.lanes(index).fma(8.0, address))
        pointers = (f.value(f"inttoptr i64 {place} to ptr") for place in places)
    elif isinstance(index, int):
        entry = f.offset("double", address.pointer, index)
        return f.broadcast(f.value(f"load double, ptr {entry}"))
    else:
        pointers = (f.offset("double", address.pointer, i) for i in _integers(index))
    return f.assemble(f.value(f"load double, ptr {pointer}") for pointer in pointers)


def _integers(x: Lanes) -> Iterator[str]:
    """Each lane as an i64."""
    f = x.function
    whole = f.value(f"fptosi {f.doubles} {x.name} to {f.integers}")
    return (f.value(f"extractelement {f.integers} {whole}, i32 {i}") for i in range(f.width))


def _within(index: Lanes, last: Lanes) -> Lanes:
    """The index, rounded down and held in [0, last]. NaN becomes 0, so no read is outside."""
    index = index.compare("ogt", 0).choose(index, 0.0).intrinsic("floor")
    return index.compare("olt", last).choose(index, last)


def lookup(address: Lanes, index: Lanes) -> Lanes:
    return _gather(address, _within(index, _gather(address, -1)))


def locate(address: Lanes, x: Lanes) -> Lanes:
    """Bisects within x's bucket. All lanes must have the same knots."""
    f, header = address.function, len(Knots.HEADER)
    first, scale, last_bucket, stride = (_gather(address, i) for i in range(header))
    before = _gather(address, _within((x - first) * scale, last_bucket) + header)
    offset = last_bucket + header
    entry, loop, after = f.label(), f.label(), f.label()
    f.do(f"br label %{entry}")
    f.start_block(entry)
    f.do(f"br label %{loop}")
    f.start_block(loop)
    count, step = (
        Lanes(f, f.value(f"phi {f.doubles} [{start.name}, %{entry}], [%{loop}.{name}, %{loop}]"))
        for name, start in (("count", before), ("step", stride))
    )
    found = lookup(address, count + step + offset).compare("ole", x).choose(count + step, count)
    f.do(f"%{loop}.count = fadd {f.doubles} {found.name}, zeroinitializer")
    f.do(f"%{loop}.step = fmul {f.doubles} {step.name}, {f.lanes(0.5).name}")
    more = f.value(f"extractelement {f.flags} {step.compare('ogt', 1).name}, i32 0")
    f.do(f"br i1 {more}, label %{loop}, label %{after}")
    f.start_block(after)
    return found
