"""Print a scalar routine as statements.

A value that is used once is written where it is used. A long routine is cut into pieces, since a
compiler's time grows much faster than a procedure's length. What a later piece needs waits in one
array, whose places are used again.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from mprk_service.arithmetic.routine import UNUSED, Op
from mprk_service.export.language import Language, Procedure, Variable, words
from mprk_service.export.outline import Call

_OPERATIONS_IN_A_STATEMENT = 4
STATEMENTS_IN_A_PIECE = 200
STATEMENTS_IN_LANES = 50
"""The same in a solver. Compilers do not vectorise a loop with many more."""


class RoutinePrinter:
    """Prints the routine of a call with arguments of these `sizes`. `constant` spells numbers.

    `in_workspace`, every argument is an array, and the last is `kept` if any values wait.
    """

    def __init__(
        self,
        language: Language,
        constant: Callable[[float], str],
        call: Call,
        sizes: Sequence[int],
        *,
        in_workspace: bool = False,
    ) -> None:
        self._language, self._outputs = language, call.routine.outputs
        self._in_workspace = in_workspace
        self._code = {
            target: (Op(op), [arg for arg in args if arg != UNUSED])
            for op, target, *args in call.routine.code.tolist()
        }
        self._names = {slot: constant(value) for slot, value in call.routine.constants.items()}
        self._arguments = [
            Variable(f"a{k}", n if n > 1 or in_workspace else None) for k, n in enumerate(sizes, 1)
        ]
        for start, (name, size, _) in zip(call.starts, self._arguments, strict=True):
            for i in range(size or 1):
                self._names[start + i] = language.element(name, i) if size else name
        self._arguments.append(Variable("out", len(self._outputs), written=True))
        self._results = [language.element("out", i) for i in range(len(self._outputs))]
        self._names = dict(zip(self._outputs, self._results, strict=True)) | self._names
        self._inlined = self._used_in_place()

    def procedures(self, name: str) -> list[Procedure]:
        """The routine's pieces. The last procedure has this name, and is the one to call."""
        language, stated = self._language, [s for s in self._code if s not in self._inlined]
        most = STATEMENTS_IN_LANES if self._in_workspace else STATEMENTS_IN_A_PIECE
        pieces = [stated[start : start + most] for start in range(0, len(stated) or 1, most)]
        kept = Variable("kept", self._keep(pieces), written=True)
        found = []
        for number, piece in enumerate(pieces, 1):
            unnamed = [slot for slot in piece if slot not in self._names]
            own = {slot: f"x{k}" for k, slot in enumerate(unnamed, 1)}
            self._names |= own
            body = [language.assign(self._names[slot], self._value(slot)) for slot in piece]
            if number == len(pieces):
                ends = zip(self._results, (self._names[s] for s in self._outputs), strict=True)
                body += [language.assign(out, x) for out, x in ends if x != out]
            used = words(body)
            arguments = [v for v in (*self._arguments, kept) if v.name in used]
            variables, body = [*map(Variable, own.values())], language.in_lanes(*body)
            found.append(Procedure(f"{name}_{number}", arguments, variables, body))
        if len(found) == 1:
            return [found[0]._replace(name=name)]
        calls = [language.call(p.name, (v.name for v in p.arguments)) for p in found]
        waiting = [kept] if kept.size else []
        if self._in_workspace:
            return [*found, Procedure(name, [*self._arguments, *waiting], [], calls)]
        return [*found, Procedure(name, self._arguments, waiting, calls)]

    def _used_in_place(self) -> set[int]:
        """The slots that get no statement of their own."""
        uses = Counter(arg for _, args in self._code.values() for arg in args)
        inlined: dict[int, int] = {}
        for slot, (_, args) in self._code.items():
            size = 1 + sum(inlined.get(arg, 0) for arg in args)
            if uses[slot] == 1 and size < _OPERATIONS_IN_A_STATEMENT and slot not in self._names:
                inlined[slot] = size
        return set(inlined)

    def _read_by(self, slot: int) -> Iterator[int]:
        for arg in self._code[slot][1]:
            yield from self._read_by(arg) if arg in self._inlined else [arg]

    def _keep(self, pieces: list[list[int]]) -> int:
        """Name the values that outlive their piece. Returns how many places they need."""
        last = {arg: k for k, piece in enumerate(pieces) for s in piece for arg in self._read_by(s)}
        size = 0
        free: list[str] = []
        released = defaultdict(list)
        for k, piece in enumerate(pieces):
            for slot in piece:
                if slot not in self._names and last[slot] > k:
                    if not free:
                        free, size = [self._language.element("kept", size)], size + 1
                    self._names[slot] = free.pop()
                    released[last[slot]].append(self._names[slot])
            free += released.pop(k, [])
        return size

    def _value(self, slot: int) -> str:
        op, args = self._code[slot]
        texts = (self._value(arg) if arg in self._inlined else self._names[arg] for arg in args)
        return self._language.operation(op, *texts)
