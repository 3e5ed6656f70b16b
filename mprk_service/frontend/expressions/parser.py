"""The expression language. Text is parsed to postfix steps and recorded; it is never executed."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeAlias, TypeVar

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.functions import (
    COMPARISONS,
    FUNCTIONS,
    OPERATORS,
    Function,
    chain,
)
from mprk_service.reading.field import Field
from mprk_service.reading.yaml_text import DECIMAL_COMMA, caret

T = TypeVar("T")
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}¼-¾⅐-⅞][^\W{_SUPERSCRIPTS}]*")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<raised>⁻?[{_SUPERSCRIPTS}]+)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)|(?P<end>$))"
)
_TYPESET_OPERATORS = str.maketrans("−–‐‑·⋅∙×∗÷⁄∕", "----*****///")
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)
DEEPEST = 100  # keeps the parser inside Python's stack, whatever the limits say


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Call(NamedTuple):
    name: _Token
    arguments: int


_Step: TypeAlias = float | _Token | _Call | Function


@dataclass(frozen=True)
class Expression:
    """A parsed expression: its numbers, names and operations in postfix order."""

    field: Field
    steps: tuple[_Step, ...]

    @property
    def names(self) -> list[str]:
        """The names that it uses as values, once for each use."""
        return [step.text for step in self.steps if isinstance(step, _Token)]

    @property
    def calls(self) -> list[str]:
        """The functions that it calls by name, once for each call."""
        return [step.name.text for step in self.steps if isinstance(step, _Call)]

    @property
    def is_constant(self) -> bool:
        """Whether it needs nothing that a problem defines."""
        return set(self.names) <= set(_CONSTANTS) and set(self.calls) <= set(FUNCTIONS)

    def check_names(
        self, known: Collection[str], hint: str = "", functions: Mapping[str, Function] = FUNCTIONS
    ) -> None:
        """Refuse unknown names and wrong calls. `hint` replaces the suggestion for a name."""
        for step in self.steps:
            if isinstance(step, _Call):
                self._check_call(step, functions)
            if isinstance(step, _Token) and step.text not in known and step.text not in _CONSTANTS:
                if _NOT_FINITE.fullmatch(step.text):
                    self._refuse("NaN and infinity are not allowed.", step)
                hint = hint or suggest(step.text, known)
                if step.text in functions:
                    hint = f"It is a function: write {step.text}(...)."
                self._refuse(f"{shown(step.text)} is not defined. {hint}", step)

    def _check_call(self, call: _Call, functions: Mapping[str, Function]) -> None:
        name, count = call.name.text, call.arguments
        if name not in functions:
            hint = suggest("log" if name == "ln" else name, functions)
            self._refuse(f"unknown function {shown(name)}. {hint} A product needs *.", call.name)
        arity, or_more = functions[name].arity, functions[name].or_more
        if count < arity or (count > arity and not or_more):
            hint = " Is there a decimal comma?" if count > arity else ""
            wanted = f"{arity} or more" if or_more else str(arity)
            wanted += " arguments" if arity > 1 else " argument"
            self._refuse(f"{name} takes {wanted}, not {count}.{hint}", call.name)

    def _refuse(self, message: str, token: _Token) -> NoReturn:
        self.field.refuse(message + caret(self.field.text(), token.position))

    def record(
        self,
        recorder: Recorder,
        scope: Mapping[str, int],
        functions: Mapping[str, Function] = FUNCTIONS,
    ) -> int:
        """Record it, given the node of each name. Gives the node of its value."""
        return self.fold(
            recorder.constant, scope, functions, lambda f, args: f.record(recorder, *args)
        )

    def fold(
        self,
        number: Callable[[float], T],
        scope: Mapping[str, T],
        functions: Mapping[str, Function],
        call: Callable[[Function, list[T]], T],
    ) -> T:
        """Its value in any algebra, given how that makes numbers and applies functions."""
        stack: list[T] = []
        for step in self.steps:
            if isinstance(step, Function):
                stack[-step.arity :] = [call(step, stack[-step.arity :])]
            elif isinstance(step, _Call):
                count = step.arguments
                stack[-count:] = [call(functions[step.name.text], stack[-count:])]
            elif not isinstance(step, _Token):
                stack.append(number(step))
            elif step.text in scope:
                stack.append(scope[step.text])
            else:
                stack.append(number(_CONSTANTS[step.text]))
        return stack[0]


def canonical_name(text: str) -> str:
    """One spelling for characters that look alike, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFC", text).replace("\u00b5", "\u03bc")


def parse(field: Field, defined: Container[str] = ()) -> Expression:
    """Parse a field's text. `not` is an operator, unless it is among the `defined` names."""
    text = field.text()
    field.limit("expression_length", len(text))
    if _NOT_FINITE.fullmatch(text):
        field.refuse("NaN and infinity are not allowed.")
    return Expression(field, tuple(_Parser(field, text, "not" not in defined).parse()))


def constant(field: Field, names: Mapping[str, float] | None = None, hint: str = "") -> float:
    """The value of a number, or of an expression such as `2/3`, which may use `names`.

    `hint` tells the user what may stand here, if another name does.
    """
    if type(field.value) in (int, float):
        return float(field.value) + 0.0
    names = names or {}
    expression, recorder = parse(field, names), Recorder(0)
    expression.check_names(names, hint or "A number or a constant such as 2/3 belongs here.")
    scope = {name: recorder.constant(names[name]) for name in expression.names if name in names}
    value = recorder.value_of(expression.record(recorder, scope))
    if value is None or not math.isfinite(value):
        field.refuse(f"{shown(field.value)} is {value}: NaN and infinity are not allowed.")
    return value + 0.0


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, field: Field, text: str, not_is_operator: bool) -> None:
        self._field, self._text, self._not_is_operator = field, text, not_is_operator
        plain = text if text.isascii() else canonical_name(text).translate(_TYPESET_OPERATORS)
        self._tokens = [
            _Token(kind, _SYNONYMS.get(found[kind], found[kind]), found.start(kind))
            for found in _TOKEN.finditer(plain)
            if (kind := found.lastgroup)
        ][::-1]
        self._steps: list[_Step] = []
        self._depth = 0

    def parse(self) -> list[_Step]:
        self._logic()
        self._expect("")
        return self._steps

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _take(self, *symbols: str) -> str | None:
        return self._tokens.pop().text if self._tokens[-1].text in symbols else None

    def _refuse(self, message: str, token: _Token | None = None) -> NoReturn:
        self._field.refuse(message + caret(self._text, (token or self._next).position))

    def _expect(self, symbol: str) -> None:
        token = self._next
        if self._take(symbol) is not None:
            return
        if token.kind in ("number", "name") or token.text == "(":
            self._refuse("an operator is missing. Write products with *, as in 2 * A.")
        if re.fullmatch("[0-9],[0-9]", self._text[token.position - 1 : token.position + 2]):
            self._refuse(f"this {DECIMAL_COMMA}")
        if token.text in ("=", "&", "|", "!"):
            self._refuse(f"unexpected {token.text!r}. Conditions use == != < <= > >= and or not.")
        if token.kind == "end":
            self._refuse(f"{symbol!r} is missing at the end.")
        self._refuse(f"unexpected {token.text!r}" + (f"; expected {symbol!r}." if symbol else "."))

    def _logic(self) -> None:
        """`or` and `and` in one call, to spare the stack."""
        is_first = True
        while is_first or self._take("or"):
            self._comparison()
            while self._take("and"):
                self._comparison()
                self._steps.append(OPERATORS["and"])
            if not is_first:
                self._steps.append(OPERATORS["or"])
            is_first = False

    def _comparison(self) -> None:
        negations, symbols = 0, []
        while self._not_is_operator and self._take("not"):
            negations += 1
        self._sum()
        while symbol := self._take(*COMPARISONS):
            symbols.append(symbol)
            self._sum()
        if symbols:
            self._steps.append(chain(symbols))
        self._steps += [OPERATORS["not"]] * negations

    def _sum(self) -> None:
        self._product()
        while symbol := self._take("+", "-"):
            self._product()
            self._steps.append(OPERATORS[symbol])

    def _product(self) -> None:
        self._factor()
        while symbol := self._take("*", "/"):
            self._factor()
            self._steps.append(OPERATORS[symbol])

    def _factor(self) -> None:
        self._depth += 1
        self._field.limit("nesting", self._depth)
        if self._depth > DEEPEST:
            self._refuse("is nested too deeply.")
        if sign := self._take("+", "-"):
            self._factor()
            if sign == "-":
                self._steps.append(OPERATORS["negative"])
        else:
            self._atom()
            if self._take("^"):
                self._factor()
                self._steps.append(OPERATORS["^"])
            elif self._next.kind == "raised":
                digits = unicodedata.normalize("NFKC", self._tokens.pop().text).translate(
                    _TYPESET_OPERATORS
                )
                self._steps += [float(digits), OPERATORS["^"]]
        self._depth -= 1

    def _atom(self) -> None:
        token = self._next
        if self._take("("):
            self._logic()
            self._expect(")")
        elif token.kind == "number":
            value = float(self._tokens.pop().text.lower().replace("d", "e"))
            if math.isinf(value):
                self._refuse("this number is too large: infinity is not allowed.", token)
            self._steps.append(value)
        elif token.kind == "name":
            self._tokens.pop()
            if self._take("("):
                self._call(token)
            else:
                self._steps.append(token)
        else:
            found = "the end" if token.kind == "end" else repr(token.text)
            self._refuse(f"expected a number, a name or '(', but found {found}.")

    def _call(self, name: _Token) -> None:
        self._logic()
        count = 1
        while self._take(","):
            self._logic()
            count += 1
        self._expect(")")
        self._steps.append(_Call(name, count))
