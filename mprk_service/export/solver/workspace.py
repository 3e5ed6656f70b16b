"""Print recorded programs as procedures whose vectors all lie in one array, `w`.

First come the vectors that last from step to step. A program's own vectors follow, and the values
that wait between the pieces of a routine. Their places are used again.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

from mprk_service.arithmetic.operations import OPERATIONS
from mprk_service.export.language import Procedure, Variable, words
from mprk_service.export.listing import Listing
from mprk_service.export.outline import Call, Constant, Each, Input, Node, Reduction
from mprk_service.export.routines import RoutinePrinter
from mprk_service.export.solver.spelling import SolverSpelling
from mprk_service.export.solver.tapes import Tapes

_TOTAL = Variable("total", 1)
_OPERATIONS_IN_A_STATEMENT = 8
_MOST_INLINED_COST = 8  # dearer operations are calls, which keep a loop from being vectorised


class Traced(NamedTuple):
    """A recorded program."""

    nodes: Mapping[int, Node]
    results: Mapping[str, int]
    """For each vector that it changes, the number of the node with its new value."""


class Workspace:
    """The procedures of one spelling. They are added to `listing`."""

    def __init__(
        self, listing: Listing, language: SolverSpelling, sizes: Mapping[str, int], tapes: Tapes
    ) -> None:
        self.tapes = tapes
        self.listing, self.language, self.sizes = listing, language, sizes
        *starts, self.lasting = accumulate(sizes.values(), initial=0)
        self.places = dict(zip(sizes, starts, strict=True))
        self.slots = self.lasting
        """How many the procedures so far need."""
        self._routines: dict[tuple[Call, tuple[int, ...]], Procedure] = {}

    def add(self, name: str, *programs: Traced) -> None:
        """Add a procedure that runs these programs in turn."""
        printers = [_ProgramPrinter(self, *program) for program in programs]
        body = [line for printer in printers for line in printer.statements()]
        w = Variable("w", max(printer.slots for printer in printers), written=True)
        self.slots = max(self.slots, w.size or 0)
        variables = [_TOTAL] if _TOTAL.name in words(body) else []
        self._keep(Procedure(self.named(name), [w], variables, body))

    def routine(self, call: Call, sizes: tuple[int, ...]) -> Procedure:
        """The procedure for a call with arguments of these sizes, which is added if it is new."""
        if (call, sizes) not in self._routines:
            printer = RoutinePrinter(
                self.language, self.listing.constant, call, sizes, in_workspace=True
            )
            procedures = printer.procedures(self.named(f"routine{len(self._routines) + 1}"))
            self._keep(*procedures)
            self._routines[call, sizes] = procedures[-1]
        return self._routines[call, sizes]

    def named(self, name: str) -> str:
        """The name of a procedure in this spelling."""
        return f"{name}_lanes" if self.language.grouped else name

    def _keep(self, *procedures: Procedure) -> None:
        self.listing.procedures += [p._replace(grouped=self.language.grouped) for p in procedures]


class _ProgramPrinter:
    def __init__(
        self, workspace: Workspace, nodes: Mapping[int, Node], results: Mapping[str, int]
    ) -> None:
        self._workspace, self._language = workspace, workspace.language
        self._nodes, self._results = nodes, results
        self._inlined = self._used_in_place()
        self._starts: dict[int, int] = {}
        """By the number of a node, the first of its slots."""
        self._taken: dict[int, int] = {}
        """From the start to the end of each range of slots that is in use."""
        self.slots = workspace.lasting

    def statements(self) -> list[str]:
        stated = {n: node for n, node in self._nodes.items() if n not in self._inlined}
        last_use = {arg: number for number in stated for arg in self._read_by(number)}
        last_use |= dict.fromkeys(self._results.values(), -1)
        lines = []
        for number, node in stated.items():
            if isinstance(node.what, Input):
                self._starts[number] = self._workspace.places[node.what.name]
                continue
            self._starts[number] = self._take(node.size)
            lines += self._compute(number, node)
            for arg in dict.fromkeys(self._read_by(number)):
                if last_use[arg] == number and not isinstance(stated[arg].what, Input):
                    del self._taken[self._starts[arg]]
        # A result that is just another vector is copied before that one changes.
        results = sorted(self._results.items(), key=lambda r: not self._is_input(r[1]))
        for name, number in results:
            target = self._workspace.places[name]
            if self._starts.get(number) != target:
                lines += self._fill(target, self._workspace.sizes[name], self._value(number, "i"))
        return lines

    def _is_input(self, number: int) -> bool:
        return isinstance(self._nodes[number].what, Input)

    def _used_in_place(self) -> set[int]:
        """The nodes that get no slots: constants, and cheap operations that are used once."""
        users = defaultdict(list)
        for node in self._nodes.values():
            for arg in node.args:
                users[arg].append(node)
        lengths, results = Counter[int](), set(self._results.values())
        for number, node in self._nodes.items():
            if any(isinstance(user.what, Call) for user in users[number]):
                continue
            if isinstance(node.what, Constant):
                lengths[number] = 0
            elif isinstance(node.what, Each) and number not in results and len(users[number]) == 1:
                user, length = users[number][0], 1 + sum(lengths[arg] for arg in node.args)
                alike = isinstance(user.what, Reduction) or user.size == node.size
                cheap = OPERATIONS[node.what.op].cost < _MOST_INLINED_COST
                if alike and cheap and length < _OPERATIONS_IN_A_STATEMENT:
                    lengths[number] = length
        return set(lengths)

    def _read_by(self, number: int) -> list[int]:
        args = self._nodes[number].args
        return [x for arg in args for x in (self._read_by(arg) if arg in self._inlined else [arg])]

    def _take(self, size: int) -> int:
        """The first free slots that suffice. The fewer there are in all, the more stay in cache."""
        start = self._workspace.lasting
        for first, end in sorted(self._taken.items()):
            if first - start >= size:
                break
            start = end
        self._taken[start] = start + size
        self.slots = max(self.slots, start + size)
        return start

    def _slot(self, start: int, index: int | str) -> str:
        return self._language.element(
            "w", start + index if isinstance(index, int) else f"{start} + i"
        )

    def _value(self, number: int, index: int | str) -> str:
        """The expression for an element of a node. One of size 1 broadcasts."""
        node = self._nodes[number]
        index = index if node.size > 1 else 0
        if number in self._inlined:
            return self._formula(node, index)
        return self._slot(self._starts[number], index)

    def _formula(self, node: Node, index: int | str) -> str:
        listing = self._workspace.listing
        match node.what:
            case Constant([value]):
                return listing.constant(value)
            case Constant(values):
                return self._language.entry(listing.array(values), index)
        assert isinstance(node.what, Each)
        return self._language.operation(node.what.op, *(self._value(x, index) for x in node.args))

    def _assign(self, target: str, value: str) -> list[str]:
        return self._language.in_lanes(self._language.assign(target, value))

    def _fill(self, start: int, size: int, value: str) -> list[str]:
        """Set some slots to an expression in i, which must not hold i if there is only one."""
        if size == 1:
            return self._assign(self._slot(start, 0), value)
        return self._language.loop(0, size, *self._assign(self._slot(start, "i"), value))

    def _compute(self, number: int, node: Node) -> list[str]:
        language, start = self._language, self._starts[number]
        if isinstance(node.what, Reduction):
            # A variable of its own can stay in a register.
            total, (arg,) = language.element(_TOTAL.name, 0), node.args
            more = self._assign(
                total, language.operation(node.what.op, total, self._value(arg, "i"))
            )
            rest = language.loop(1, self._nodes[arg].size, *more)
            first = self._assign(total, self._value(arg, 0))
            return [*first, *rest, *self._fill(start, 1, total)]
        if not isinstance(node.what, Call):
            return self._fill(start, node.size, self._formula(node, "i" if node.size > 1 else 0))
        given = [self._starts[arg] for arg in node.args]
        if not node.what.repeats:
            return self._call(node, [*given, start])
        following = self._take(node.size)
        one_round = self._call(node, [start, *given[1:], following])
        one_round += self._fill(start, node.size, self._slot(following, "i"))
        del self._taken[following]
        first = self._fill(start, node.size, self._value(node.args[0], "i"))
        return first + language.while_positive(self._slot(start, 0), *one_round)

    def _call(self, node: Node, starts: list[int]) -> list[str]:
        assert isinstance(node.what, Call)
        sizes = tuple(self._nodes[arg].size for arg in node.args)
        if self._language.runs_tapes and node.what.routine in self._workspace.tapes.routines:
            return self._run_tapes(node.what, sizes, starts)
        procedure = self._workspace.routine(node.what, sizes)
        for kept in procedure.arguments[len(starts) :]:
            starts.append(self._scratch(kept.size or 0))
        return [self._language.call(procedure.name, map(self._language.part, starts))]

    def _run_tapes(self, call: Call, sizes: tuple[int, ...], starts: list[int]) -> list[str]:
        language, tapes = self._language, self._workspace.tapes
        schedule = tapes.schedule(call.routine)
        scratch, table = (
            self._scratch(schedule.scratch),
            self._workspace.listing.array(schedule.constants),
        )
        lines = self._fill(scratch, len(schedule.constants), language.entry(table, "i"))
        arguments = zip(call.starts, starts, sizes, strict=False)
        inputs = {first + i: start + i for first, start, size in arguments for i in range(size)}
        run = self._workspace.named("run_tape")
        for tape in schedule.tapes(inputs, starts[-1], scratch, tapes.kinds):
            lines.append(language.call(run, ["w", tapes.name(tape)]))
        return lines

    def _scratch(self, size: int) -> int:
        """Slots for the length of one call."""
        start = self._take(size)
        del self._taken[start]
        return start
