"""The expression language. Text is parsed to postfix steps and recorded; it is never executed."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.errors import shown, suggest
from mprk_service.reading.field import Field
from mprk_service.reading.yaml_text import DECIMAL_COMMA, caret

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}¼-¾⅐-⅞][^\W{_SUPERSCRIPTS}]*")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<raised>⁻?[{_SUPERSCRIPTS}]+)"
    r"|(?P<symbol>\*\*|<=|>=|\S)|(?P<end>$))"
)
_PASTED = str.maketrans("−–‐‑·⋅∙×∗÷⁄∕", "----*****///")
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">="}
_BINARY = {"+": Op.ADD, "-": Op.SUB, "*": Op.MUL, "/": Op.DIV}
_COMPARISONS = {"<": Op.LESS, ">": Op.LESS, "<=": Op.LESS_EQUAL, ">=": Op.LESS_EQUAL}
_FUNCTIONS = {
    "exp": Op.EXP,
    "log": Op.LOG,
    "sqrt": Op.SQRT,
    "sin": Op.SIN,
    "cos": Op.COS,
    "tanh": Op.TANH,
    "abs": Op.ABS,
    "min": Op.MIN,
    "max": Op.MAX,
    "mod": Op.MOD,
    "where": Op.SELECT,
}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)
_DEEPEST = 100  # keeps the parser inside Python's stack, whatever the limits say


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Operation(NamedTuple):
    op: Op
    swapped: bool = False


@dataclass(frozen=True)
class Expression:
    field: Field
    steps: tuple[float | _Token | _Operation, ...]

    @property
    def names(self) -> list[str]:
        return [step.text for step in self.steps if isinstance(step, _Token)]

    def check_names(self, known: Mapping[str, object], hint: str = "") -> None:
        for step in self.steps:
            if isinstance(step, _Token) and step.text not in known and step.text not in _CONSTANTS:
                if _NOT_FINITE.fullmatch(step.text):
                    message = "NaN and infinity are not allowed."
                elif step.text in _FUNCTIONS:
                    message = f"{step.text} is a function: write {step.text}(...)."
                else:
                    message = (
                        f"{shown(step.text)} is not defined. {hint or suggest(step.text, known)}"
                    )
                self.field.refuse(message + caret(self.field.text(), step.position))

    def record(self, recorder: Recorder, scope: Mapping[str, int]) -> int:
        stack: list[int] = []
        for step in self.steps:
            if isinstance(step, _Operation):
                args = [stack.pop() for _ in range(step.op.arity)][:: 1 if step.swapped else -1]
                is_power = step.op is Op.POW
                stack.append(
                    _power(recorder, *args) if is_power else recorder.apply(step.op, *args)
                )
            elif not isinstance(step, _Token):
                stack.append(recorder.constant(step))
            elif step.text in scope:
                stack.append(scope[step.text])
            else:
                stack.append(recorder.constant(_CONSTANTS[step.text]))
        return stack[0]


def _power(recorder: Recorder, base: int, exponent: int) -> int:
    """Small whole and half powers are products and roots: exact at zero, and fast."""
    value = recorder.value_of(exponent)
    if value is None or recorder.value_of(base) is not None or abs(value) > 16 or 2 * value % 1:
        return recorder.apply(Op.POW, base, exponent)
    result = recorder.apply(Op.SQRT, base) if value % 1 else recorder.constant(1)
    for _ in range(int(abs(value))):
        result = recorder.apply(Op.MUL, result, base)
    return result if value >= 0 else recorder.apply(Op.DIV, recorder.constant(1), result)


def canonical_name(text: str) -> str:
    """One spelling for characters that look alike, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFC", text).replace("\u00b5", "\u03bc")


def parse(field: Field) -> Expression:
    text = field.text()
    field.limit("expression_length", len(text))
    if _NOT_FINITE.fullmatch(text):
        field.refuse("NaN and infinity are not allowed.")
    return Expression(field, tuple(_Parser(field, text).parse()))


def constant(field: Field, names: Mapping[str, float] | None = None, hint: str = "") -> float:
    """The value of a number, or of an expression such as `2/3`."""
    if type(field.value) in (int, float):
        return float(field.value) + 0.0
    expression, recorder = parse(field), Recorder(0)
    names = names or {}
    expression.check_names(names, hint or "A number or a constant such as 2/3 belongs here.")
    scope = {name: recorder.constant(names[name]) for name in expression.names if name in names}
    value = recorder.value_of(expression.record(recorder, scope))
    if value is None or not math.isfinite(value):
        field.refuse(f"{shown(field.value)} is {value}: NaN and infinity are not allowed.")
    return value + 0.0


class _Parser:
    def __init__(self, field: Field, text: str) -> None:
        self._field, self._text = field, text
        self._tokens = [
            _Token(kind, _SYNONYMS.get(found[kind], found[kind]), found.start(kind))
            for found in _TOKEN.finditer(canonical_name(text).translate(_PASTED))
            if (kind := found.lastgroup)
        ][::-1]
        self._steps: list[float | _Token | _Operation] = []
        self._depth = 0

    def parse(self) -> list[float | _Token | _Operation]:
        self._sum()
        self._expect("")
        return self._steps

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _take(self, *symbols: str) -> str | None:
        return self._tokens.pop().text if self._next.text in symbols else None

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
        if token.text in _COMPARISONS:
            self._refuse("a comparison belongs in where(a < b, x, y), one at a time.")
        if token.kind == "end":
            self._refuse(f"{symbol!r} is missing at the end.")
        self._refuse(f"unexpected {token.text!r}" + (f"; expected {symbol!r}." if symbol else "."))

    def _sum(self) -> None:
        self._product()
        while symbol := self._take("+", "-"):
            self._product()
            self._steps.append(_Operation(_BINARY[symbol]))

    def _product(self) -> None:
        self._factor()
        while symbol := self._take("*", "/"):
            self._factor()
            self._steps.append(_Operation(_BINARY[symbol]))

    def _factor(self) -> None:
        self._depth += 1
        self._field.limit("nesting", self._depth)
        if self._depth > _DEEPEST:
            self._refuse("is nested too deeply.")
        if sign := self._take("+", "-"):
            self._factor()
            if sign == "-":
                self._steps.append(_Operation(Op.NEG))
        else:
            self._atom()
            if self._take("^"):
                self._factor()
                self._steps.append(_Operation(Op.POW))
            elif self._next.kind == "raised":
                digits = unicodedata.normalize("NFKC", self._tokens.pop().text).translate(_PASTED)
                self._steps += [float(digits), _Operation(Op.POW)]
        self._depth -= 1

    def _atom(self) -> None:
        token = self._next
        if self._take("("):
            self._sum()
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
        if name.text not in _FUNCTIONS:
            hint = suggest("log" if name.text == "ln" else name.text, _FUNCTIONS)
            self._refuse(f"unknown function {shown(name.text)}. {hint} A product needs *.", name)
        op, count = _FUNCTIONS[name.text], 1
        self._sum()
        if op is Op.SELECT:
            symbol = self._take(*_COMPARISONS)
            if symbol is None:
                self._refuse("where starts with a comparison: where(a < b, x, y).")
            self._sum()
            self._steps.append(_Operation(_COMPARISONS[symbol], swapped=">" in symbol))
        while self._take(","):
            self._sum()
            count += 1
        self._expect(")")
        if count != op.arity:
            hint = " Is there a decimal comma?" if count > op.arity else ""
            wanted = f"{op.arity} argument{'s' * (op.arity > 1)}"
            self._refuse(f"{name.text} takes {wanted}, not {count}.{hint}", name)
        self._steps.append(_Operation(op))
