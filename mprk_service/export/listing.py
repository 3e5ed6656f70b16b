"""Turn the outline of a step into procedures, in the spelling of any language."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby

from mprk_service.arithmetic.routine import Routine
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.export.language import Language, Procedure, Variable
from mprk_service.export.outline import Call, Constant, Each, Input, Node, Outline, Reduction
from mprk_service.export.routines import RoutinePrinter


class Listing:
    """The constant arrays and the procedures of one file. No name in them comes from a user."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self.procedures: list[Procedure] = []
        self._arrays: dict[tuple[float, ...], str] = {}
        self._routines: dict[tuple[Call, tuple[int, ...]], str] = {}

    @property
    def arrays(self) -> dict[str, Sequence[float]]:
        return {name: values for values, name in self._arrays.items()}

    @property
    def most_doubles(self) -> int:
        """How many lie in local arrays at once: the step's, and those of one routine it calls."""
        sizes = [(p.public, sum(v.size or 0 for v in p.variables)) for p in self.procedures]
        return sum(max(n for public, n in sizes if public == kind) for kind in (True, False))

    def array(self, values: Sequence[float]) -> str:
        """The name of the constant array with these values, which is added if it is new."""
        return self._arrays.setdefault(tuple(map(float, values)), f"table{len(self._arrays) + 1}")

    def constant(self, value: float) -> str:
        """A number as a literal; a stored array as its name and its length."""
        if not isinstance(value, Stored):
            return self.language.number(float(value))
        values = (value.knots if isinstance(value, Knots) else value.values).tolist()
        return f"{self.array(values)}, {len(values)}"

    def copy(self, target: str, origin: str, size: int) -> list[str]:
        """The statements that copy one array to another."""
        ends = (self.language.element(name, "i") for name in (target, origin))
        return self.language.loop(0, size, self.language.assign(*ends))

    def add_step(
        self,
        name: str,
        arguments: Sequence[Variable],
        outline: Outline,
        titles: Mapping[Routine, str],
    ) -> None:
        """Add the public procedure `name`, which overwrites its last argument with the result.

        The routines that it calls are added too. `titles` gives some of them a telling name.
        """
        last_use = {arg: number for number, node in outline.nodes.items() for arg in node.args}
        places: dict[int, Variable] = {}
        variables: list[Variable] = []
        free: defaultdict[int | None, list[Variable]] = defaultdict(list)
        lines: list[tuple[int, str]] = []
        """Each with the length of the loop that it needs, or 1."""
        for number, node in outline.nodes.items():
            match node.what:
                case Input(given):
                    places[number] = next(v for v in arguments if v.name == given)
                case Constant([value]):
                    places[number] = Variable(self.constant(value))
                case Constant(values):
                    places[number] = Variable(self.array(values), node.size)
                case _:
                    if not free[node.size]:
                        variables.append(Variable(f"v{len(variables) + 1}", node.size))
                        free[node.size].append(variables[-1])
                    places[number] = free[node.size].pop()
                    args = [places[arg] for arg in node.args]
                    if isinstance(node.what, Call) and node.what.repeats:
                        variables.append(Variable(f"v{len(variables) + 1}", node.size))
                        statements = self._loop(node, places[number], variables[-1].name, args)
                    else:
                        statements = self._statements(node, places[number].name, args, titles)
                    length = node.size if isinstance(node.what, Each) else 1
                    lines += [(length, statement) for statement in statements]
            for arg in dict.fromkeys(node.args):
                if last_use[arg] == number and places[arg] in variables:
                    free[places[arg].size].append(places[arg])
        body = []
        for length, group in groupby(lines, key=lambda line: line[0]):  # neighbours share a loop
            statements = [statement for _, statement in group]
            body += self.language.loop(0, length, *statements) if length > 1 else statements
        result = outline.nodes[outline.result]
        body += self.copy(arguments[-1].name, places[outline.result].name, result.size)
        self.procedures.append(Procedure(name, arguments, variables, body, public=True))

    def _loop(self, node: Node, state: Variable, following: str, args: list[Variable]) -> list[str]:
        start, *given = args
        one_round = self._statements(node, following, [state, *given], {})
        one_round += self.copy(state.name, following, node.size)
        rounds = self.language.while_positive(self.language.element(state.name, 0), *one_round)
        return self.copy(state.name, start.name, node.size) + rounds

    def _statements(
        self, node: Node, target: str, args: list[Variable], titles: Mapping[Routine, str]
    ) -> list[str]:
        language, first = self.language, self.language.element(target, 0)

        def at(v: Variable, index: int | str) -> str:
            return language.element(v.name, index if v.size > 1 else 0) if v.size else v.name

        match node.what:
            case Each(op):
                index = "i" if node.size > 1 else 0
                value = language.operation(op, *(at(v, index) for v in args))
                return [language.assign(language.element(target, index), value)]
            case Reduction(op):
                more = language.assign(first, language.operation(op, first, at(args[0], "i")))
                rest = language.loop(1, args[0].size or 1, more)
                return [language.assign(first, at(args[0], 0)), *rest]
        assert isinstance(node.what, Call)
        sizes = tuple(v.size or 1 for v in args)
        key = node.what, sizes
        if key not in self._routines:
            title = titles.get(node.what.routine, "round" if node.what.repeats else "routine")
            self._routines[key] = f"{title}{len(self._routines) + 1}"
            printer = RoutinePrinter(language, self.constant, node.what, sizes)
            self.procedures += printer.procedures(self._routines[key])
        given = [v.name if size > 1 else at(v, 0) for v, size in zip(args, sizes, strict=True)]
        return [language.call(self._routines[key], [*given, target])]
