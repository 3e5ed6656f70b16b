"""Read stored arrays from vector code. `arithmetic/stored.py` gives their layout."""

from mprk_service.arithmetic.stored import Knots
from mprk_service.kernel.ir import Lanes


def _gather(address: Lanes, index: Lanes | float) -> Lanes:
    f = address.function
    whole = f.value(f"fptosi {f.doubles} {f.lanes(index).fma(8.0, address).name} to {f.integers}")
    vector = "poison"
    for lane in range(f.width):
        place = f.value(f"extractelement {f.integers} {whole}, i32 {lane}")
        value = f.value(f"load double, ptr {f.value(f'inttoptr i64 {place} to ptr')}")
        vector = f.value(f"insertelement {f.doubles} {vector}, double {value}, i32 {lane}")
    return Lanes(f, vector)


def _within(index: Lanes, last: Lanes) -> Lanes:
    """NaN becomes 0, so nothing is ever read outside the array."""
    index = index.compare("ogt", 0).choose(index, 0.0).intrinsic("floor")
    return index.compare("olt", last).choose(index, last)


def lookup(address: Lanes, index: Lanes) -> Lanes:
    return _gather(address, _within(index, _gather(address, -1.0)))


def locate(address: Lanes, x: Lanes) -> Lanes:
    """Bisects within x's bucket. All lanes must have the same knots."""
    f, header = address.function, len(Knots.HEADER)
    first, scale, last_bucket, stride = (_gather(address, float(i)) for i in range(header))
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
