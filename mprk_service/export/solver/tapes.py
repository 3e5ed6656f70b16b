"""Write the longest routines as tapes: tables of slots, which one short loop works through.

A compiler takes about a millisecond for each operation that it vectorises, and a large mechanism
has hundreds of thousands. A table costs it next to nothing. Sums and products, which are most of
the work, are gathered into rows of the form c + a1 b1 + a2 b2 + ..., added in the routine's order.
Rows are sorted so that those of one kind follow each other.

A tape is a series of runs, and ends with 0. A run is the number of a kind, how many rows follow,
and those rows: each is the slot to write and then those to read.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate, groupby
from typing import NamedTuple

from mprk_service.arithmetic.routine import UNUSED, Op, Routine
from mprk_service.arithmetic.stored import Stored

MOST_PRINTED = 20_000
"""Operations that a file holds as statements, which run faster than a tape but take longer
to compile: about 20 s for so many."""
_MOST_PRODUCTS = 4  # in a row; more would make more kinds, and so shorter runs
_ROWS_SORTED = 256  # at a time; with more, a row's operands would have left the fastest cache
_LONGEST_TAPE = 2400  # numbers, which fit in one statement of Fortran


class Kind(NamedTuple):
    """What a row computes. For FMA, its operands are a first term and then pairs of factors."""

    op: Op
    operands: int


class _Row(NamedTuple):
    op: Op
    target: int
    operands: list[int]

    @property
    def kind(self) -> Kind:
        return Kind(self.op, len(self.operands))


class Tapes:
    """All those of a file. One cell and a group share them."""

    def __init__(self, routines: Iterable[Routine]) -> None:
        shortest_first = sorted(dict.fromkeys(routines), key=lambda routine: len(routine.code))
        totals = accumulate(len(routine.code) for routine in shortest_first)
        self.routines = {
            routine
            for routine, total in zip(shortest_first, totals, strict=True)
            if total > MOST_PRINTED
            and not any(isinstance(value, Stored) for value in routine.constants.values())
        }
        """Those that become tapes. A row cannot name a user's table."""
        self.kinds: dict[Kind, int] = {}
        self.names: dict[tuple[int, ...], str] = {}
        self.schedule = cache(Schedule)

    def name(self, tape: tuple[int, ...]) -> str:
        return self.names.setdefault(tape, f"tape{len(self.names) + 1}")


class Schedule:
    """The rows of a routine in order. Its `scratch` slots begin with the `constants`."""

    def __init__(self, routine: Routine) -> None:
        one, minus_one = routine.n_slots, routine.n_slots + 1
        constants = {**routine.constants, one: 1.0, minus_one: -1.0}
        self.constants = list(constants.values())
        rows = _gathered(routine, one, minus_one)
        starts = range(0, len(rows), _ROWS_SORTED)
        self._rows = [row for i in starts for row in _by_level(rows[i : i + _ROWS_SORTED])]
        self._results: dict[int, int] = {}
        """By slot, its position among the outputs."""
        written = {row.target for row in self._rows}
        for position, slot in enumerate(routine.outputs):
            if slot in self._results or slot not in written:
                self._rows.append(_Row(Op.COPY, minus_one + 1 + position, [slot]))
                self._results[self._rows[-1].target] = position
            else:
                self._results[slot] = position
        self._scratch = {slot: place for place, slot in enumerate(constants)}
        self.scratch = self._place_the_rest()

    def _place_the_rest(self) -> int:
        last_use = {slot: i for i, row in enumerate(self._rows) for slot in row.operands}
        size, free = len(self.constants), list[int]()
        for i, row in enumerate(self._rows):
            ended = (slot for slot in dict.fromkeys(row.operands) if last_use[slot] == i)
            free += [self._scratch[slot] for slot in ended if slot in self._scratch]
            if row.target not in self._results:
                if not free:
                    free, size = [size], size + 1
                self._scratch[row.target] = free.pop()
        return size

    def tapes(
        self, inputs: dict[int, int], out: int, scratch: int, kinds: dict[Kind, int]
    ) -> Iterator[tuple[int, ...]]:
        """For one call, given where its slots lie in the workspace. New `kinds` get numbers."""
        places = inputs | {slot: scratch + place for slot, place in self._scratch.items()}
        places |= {slot: out + position for slot, position in self._results.items()}
        tape: list[int] = []
        for kind, group in groupby(self._rows, key=lambda row: row.kind):
            rows, number = list(group), kinds.setdefault(kind, len(kinds) + 1)
            while rows:
                room = (_LONGEST_TAPE - len(tape) - 3) // (1 + kind.operands)
                if room < 1:
                    yield (*tape, 0)
                    tape = []
                    continue
                run, rows = rows[:room], rows[room:]
                tape += [number, len(run)]
                tape += [places[slot] for row in run for slot in (row.target, *row.operands)]
        yield (*tape, 0)


def _gathered(routine: Routine, one: int, minus_one: int) -> list[_Row]:
    """Sums become sums of products, and take in the sums and products that only they use."""
    code = routine.code.tolist()
    uses = Counter([*(slot for row in code for slot in row[2:]), *routine.outputs])
    rows: dict[int, _Row] = {}

    def absorbs(slot: int, op: Op) -> bool:
        row = rows.get(slot)
        fits = row is not None and row.op is op and len(row.operands) < 2 * _MOST_PRODUCTS
        return fits and uses[slot] == 1

    for number, target, *slots in code:
        op, operands = Op(number), [slot for slot in slots if slot != UNUSED]
        if op is Op.FMA:
            *factors, first = operands
        elif op is Op.SUB:
            first, factors = operands[0], [minus_one, operands[1]]
        elif op is Op.ADD:
            first, term = sorted(operands, key=lambda slot: not absorbs(slot, Op.FMA))
            factors = rows.pop(term).operands if absorbs(term, Op.MUL) else [one, term]
        else:
            rows[target] = _Row(op, target, operands)
            continue
        terms = rows.pop(first).operands if absorbs(first, Op.FMA) else [first]
        rows[target] = _Row(Op.FMA, target, [*terms, *factors])
    return list(rows.values())


def _by_level(rows: Sequence[_Row]) -> list[_Row]:
    """The rows of one level do not depend on each other, so a processor overlaps them."""
    levels: dict[int, int] = {}
    for row in rows:
        levels[row.target] = 1 + max(levels.get(slot, 0) for slot in row.operands)
    return sorted(rows, key=lambda row: (levels[row.target], row.kind))
