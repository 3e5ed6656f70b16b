"""libsbml's formulas as terms, with function definitions written out."""

import math
from collections.abc import Mapping
from functools import cache
from inspect import Signature, signature

import libsbml

from mprk_service.errors import shown, suggest
from mprk_service.frontend.formats.sbml.document import Document, Element, Place
from mprk_service.frontend.formats.sbml.operators import OPERATORS
from mprk_service.frontend.formats.sbml.terms import TIME, Term, number, rewrite

_OPERATORS = {getattr(libsbml, f"AST_{kind}"): build for kind, build in OPERATORS.items()}
_DEEPEST_CALL = 100


class Formulas:
    """Reads formulas, given the term that each of the model's ids stands for.

    `rateOf(x)` stays a term of that name, since it needs the whole model.
    """

    def __init__(self, document: Document, meanings: Mapping[str, Term]) -> None:
        self._document, self._meanings = document, meanings
        self._functions = {f.getId(): f for f in document.model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, tuple[list[Term], Term]] = {}
        self._calling: list[str] = []
        self._written_out = 0
        # Nested calls can double at each level. Real models stay far below their file's size.
        self._most_written = min(50_000 + len(document.field.value), document.field.limits.nodes)

    def read(self, element: Element, local: Mapping[str, Term] | None = None) -> Term:
        """The element's formula. `local` names hide the model's."""
        return self._convert(element.getMath(), self._document.at(element), local or {})

    def _convert(self, root: Element, place: Place, local: Mapping[str, Term]) -> Term:
        nodes, pending = [], [root]
        while pending:
            node = pending.pop()
            nodes.append((node, count := node.getNumChildren()))
            pending += map(node.getChild, range(count))
        stack: list[Term] = []
        for node, count in reversed(nodes):
            args = [stack.pop() for _ in range(count)][::-1]
            stack.append(self._term(node, args, place, local))
        return stack[0]

    def _term(
        self, node: Element, args: list[Term], place: Place, local: Mapping[str, Term]
    ) -> Term:
        kind, name = node.getType(), node.getName()
        if node.isNumber():
            return number(node.getValue())
        match kind:
            case libsbml.AST_NAME:
                return local.get(name) or self._meanings.get(name) or self._undefined(name, place)
            case libsbml.AST_NAME_TIME:
                return TIME
            case libsbml.AST_FUNCTION:
                return self._call(name, args, place)
            case libsbml.AST_FUNCTION_RATE_OF if len(args) == 1:
                return Term("rateOf", tuple(args))
            case libsbml.AST_FUNCTION_DELAY:
                place.refuse("the delay function is not supported: it needs the model's past.")
        title = shown(name or node.getOperatorName())
        if kind not in _OPERATORS:
            place.refuse(f"the function {title} is not supported.")
        try:
            _signature(kind).bind(*args)
        except TypeError:
            place.refuse(f"{title} cannot take {len(args)} arguments.")
        return _OPERATORS[kind](*args)

    def _undefined(self, name: str, place: Place) -> Term:
        place.refuse(f"{shown(name)} is not defined. {suggest(name, self._meanings)}")

    def _call(self, name: str, args: list[Term], place: Place) -> Term:
        if name not in self._bodies:
            self._bodies[name] = self._read_function(name, place)
        arguments, body = self._bodies[name]
        if len(args) != len(arguments):
            place.refuse(f"{shown(name)} takes {len(arguments)} arguments, not {len(args)}.")
        given = dict(zip(arguments, args, strict=True))

        def replacement(term: Term) -> Term | None:
            self._written_out += 1
            if self._written_out > self._most_written:
                place.field.limit("nodes", self._written_out)
                place.refuse(f"functions grow past {self._most_written:,} terms when written out.")
            return given.get(term)

        return rewrite(body, replacement)

    def _read_function(self, name: str, caller: Place) -> tuple[list[Term], Term]:
        if name not in self._functions:
            caller.refuse(f"the function {shown(name)} is not defined in the file.")
        function = self._functions[name]
        place = self._document.at(function)
        if function.getBody() is None:
            place.refuse("has no formula, but is used.")
        if name in self._calling:
            place.refuse("calls itself.")
        if len(self._calling) >= _DEEPEST_CALL:
            place.refuse(f"functions call each other more than {_DEEPEST_CALL} deep.")
        spelt = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(set(spelt)) < len(spelt):
            place.refuse("two of its arguments have one name.")
        arguments = {argument: Term("argument") for argument in spelt}
        self._calling.append(name)
        body = self._convert(function.getBody(), place, arguments)
        self._calling.pop()
        is_nan = body.value is not None and math.isnan(body.value)
        if is_nan and name == "rateOf" and len(arguments) == 1:
            body = Term("rateOf", tuple(arguments.values()))  # as tools write it before Level 3.2
        elif is_nan:
            place.refuse("is NaN: it stands for something that only the tool that wrote it knows.")
        return list(arguments.values()), body


@cache
def _signature(kind: int) -> Signature:
    return signature(_OPERATORS[kind])
