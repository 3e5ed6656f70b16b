"""Translates a formula in Fortran, C or Matlab to our language of expressions. Nothing is run."""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, NoReturn

from mprk_service.errors import shown
from mprk_service.frontend.formats.kpp.rate_laws import LAWS
from mprk_service.frontend.formats.kpp.sections import Passage

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][-+]?[0-9]+)?)(?:_\w+|[FL]\b)?"
    r"|(?P<name>(?:C|VAR|FIX)\s*[(\[]\s*INDF?_\w+\s*[)\]]|[A-Z_]\w*)|\*\*|\S",
    re.ASCII,
)
_DEEPEST = 40  # brackets and signs; well inside the limit on our own expressions
_LONGEST = 40_000  # characters; laws repeat their arguments, so nested ones grow fast
_LARGEST_INTEGER = 2**63
_PLAIN = ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")
_INTRINSICS = {
    **{
        f"{d}{f.upper()}": f"{f}({{}})"
        for f in (*_PLAIN, "sinh", "cosh", "tanh")
        for d in ("", "D")
    },
    **{"ALOG": "log({})", "ALOG10": "log10({})", "FABS": "abs({})", "DBLE": "{}", "REAL": "{}"},
    **{"POW": "({}^{})", "MODULO": "mod({}, {})"},
    **dict.fromkeys(("MOD", "DMOD", "FMOD"), "(where({0} < 0, -1, 1) * mod(abs({0}), abs({1})))"),
}
_EXTREMES = {
    name: which
    for which in ("min", "max")
    for name in (which.upper(), f"F{which.upper()}", f"D{which.upper()}1", f"A{which.upper()}1")
}
_OF_INTEGERS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.floordiv,
    "^": operator.pow,
    "ABS": abs,
    "MIN": min,
    "MAX": max,
    "MOD": math.fmod,
    "MODULO": operator.mod,
}
"""What gives an integer, if all its arguments are integers."""


class OwnCodeError(Exception):
    """The formula needs the user's own code. The argument is the name that it uses."""


class Formula(NamedTuple):
    text: str
    integer: int | None = None
    """Its value, if the target language takes it for an integer."""

    @property
    def operand(self) -> str:
        """In brackets, unless it is a name or a number."""
        return self.text if re.fullmatch(r"[\w.]+(e[-+]\d+)?", self.text) else f"({self.text})"


class Vocabulary(NamedTuple):
    """What a formula may use."""

    names: Mapping[str, Formula]
    """In capitals. A concentration is spelt as in C(IND_NO2)."""
    language: str
    own_functions: Collection[str] = ()
    """Those that inline code defines. They hide stock laws of the same name."""


def translate_formula(formula: Passage, vocabulary: Vocabulary) -> Formula:
    """Raises OwnCodeError if it is well formed, but uses what the vocabulary lacks."""
    _check_shape(formula)
    return _Parser(formula, vocabulary).parse()


def _check_shape(formula: Passage) -> None:
    """Refuse what no language allows, so that a slip is not taken for the user's own code."""
    depth = 0
    for symbol in re.findall(r"[][(),]|(?<![<>=!/])=(?!=)", formula.text):
        depth += (symbol in "([") - (symbol in ")]")
        if depth < 0:
            break
        if depth == 0 and symbol in ",=":
            hint = "Is a ; missing?" if symbol == "=" else "Is it a decimal comma?"
            formula.refuse(f"unexpected {symbol!r} in {formula.quoted}. {hint}")
    if depth:
        formula.refuse(f"the brackets in {formula.quoted} do not match.")


class _Parser:
    """Recursive descent. The precedence is ours too, so the text keeps its shape."""

    def __init__(self, formula: Passage, vocabulary: Vocabulary) -> None:
        self._formula, self._vocabulary, self._depth = formula, vocabulary, 0
        self._tokens = list(_TOKEN.finditer(formula.text.upper().replace("&", " ")))[::-1]

    def parse(self) -> Formula:
        result = self._sum()
        if self._tokens:
            self._unexpected()
        return result

    def _take(self, *symbols: str) -> str | None:
        return self._tokens.pop()[0] if self._tokens and self._tokens[-1][0] in symbols else None

    def _unexpected(self) -> NoReturn:
        found = shown(self._tokens[-1][0]) if self._tokens else "end"
        self._formula.refuse(f"unexpected {found} in the formula {self._formula.quoted}.")

    def _sum(self) -> Formula:
        result = self._product()
        while symbol := self._take("+", "-"):
            result = self._joined(result, symbol, self._product())
        return result

    def _product(self) -> Formula:
        result = self._factor()
        while symbol := self._take("*", "/"):
            result = self._joined(result, symbol, self._factor())
        return result

    def _factor(self) -> Formula:
        self._depth += 1
        if self._depth > _DEEPEST:
            self._formula.refuse("this formula is nested too deeply.")
        if sign := self._take("+", "-"):
            result = self._factor()
            if sign == "-":
                result = Formula(f"-{result.text}", result.integer and -result.integer)
        else:
            result = self._atom()
            while self._take("^"):  # Matlab's, which binds from the left
                exponent = self._factor() if self._is_signed() else self._atom()
                result = Formula(f"{result.operand}^{exponent.operand}")
            if self._take("**"):
                result = self._joined(result, "^", self._factor())
        self._depth -= 1
        return result

    def _is_signed(self) -> bool:
        return bool(self._tokens) and self._tokens[-1][0] in ("+", "-")

    def _joined(self, a: Formula, symbol: str, b: Formula) -> Formula:
        text = self._bounded(
            f"{a.text}^{b.text}" if symbol == "^" else f"{a.text} {symbol} {b.text}"
        )
        if a.integer is None or b.integer is None:
            return Formula(text)
        leaves_remainder = symbol == "/" and (not b.integer or a.integer % b.integer)
        if leaves_remainder or (symbol == "^" and b.integer < 0):
            self._formula.refuse(
                f"{shown(text.replace('^', '**'))} is computed in whole numbers, which drops the "
                f"fraction. If that is not meant, write {a.integer}.0 for {a.integer}."
            )
        return Formula(text, _integer(symbol, [a, b]))

    def _bounded(self, text: str) -> str:
        if len(text) > _LONGEST:
            self._formula.refuse("this formula is too long.")
        return text

    def _atom(self) -> Formula:
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                self._unexpected()
            return Formula(inner.operand, inner.integer)
        if not self._tokens or not self._tokens[-1].lastgroup:
            self._unexpected()
        token = self._tokens.pop()
        if token["number"]:
            return self._number(token["number"])
        name = "".join(token["name"].split()).replace("[", "(").replace("]", ")")
        if self._take("("):
            return self._call(name)
        if name not in self._vocabulary.names:
            raise OwnCodeError(name)
        return self._vocabulary.names[name]

    def _number(self, digits: str) -> Formula:
        value = float(digits.replace("D", "E"))
        if math.isinf(value):
            self._formula.refuse(f"{shown(digits)} is too large.")
        is_integer = digits.isdigit() and self._vocabulary.language != "MATLAB"
        return Formula(repr(value).removesuffix(".0"), int(value) if is_integer else None)

    def _call(self, name: str) -> Formula:
        is_law = "TEMP" in self._vocabulary.names and any(name == law for law, _ in LAWS)
        is_stock = is_law or name in _INTRINSICS or name in _EXTREMES
        if not is_stock or name in self._vocabulary.own_functions:
            raise OwnCodeError(name)
        arguments = [self._sum()]
        while self._take(","):
            if name == "REAL" and self._take("DP", "SP", "8"):  # the kind
                break
            arguments.append(self._sum())
        if not self._take(")"):
            self._unexpected()
        operands = [argument.operand for argument in arguments]
        text = self._law(name, operands) if is_law else self._intrinsic(name, operands)
        return Formula(self._bounded(text), _integer(name, arguments))

    def _law(self, name: str, operands: list[str]) -> str:
        if not (law := LAWS.get((name, len(operands)))):
            raise OwnCodeError(name)  # hosts have laws of their own under the same names
        temp, cfactor = (self._vocabulary.names[known].text for known in ("TEMP", "CFACTOR"))
        return f"({law(temp, f'(1e6 * {cfactor})', *operands)})"

    def _intrinsic(self, name: str, operands: list[str]) -> str:
        if name in _EXTREMES and len(operands) > 1:
            return f"{_EXTREMES[name]}({', '.join(operands)})"
        template = _INTRINSICS.get(name, "{}{}")
        if len(operands) != (2 if "{1}" in template else template.count("{}")):
            self._formula.refuse(f"{name} has the wrong number of arguments in this formula.")
        if name == "MOD" and self._vocabulary.language == "MATLAB":
            template = _INTRINSICS["MODULO"]
        return template.format(*operands)


def _integer(operation: str, arguments: list[Formula]) -> int | None:
    """The operation's value, if that is an integer in the target language."""
    values = [float(a.integer) for a in arguments if a.integer is not None]
    if operation not in _OF_INTEGERS or len(values) < len(arguments):
        return None
    try:
        value = _OF_INTEGERS[operation](*values)
    except (ArithmeticError, ValueError):
        return None
    return int(value) if abs(value) < _LARGEST_INTEGER else None
