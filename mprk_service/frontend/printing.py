"""A problem as YAML to read and edit, with what was derived from it."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import yaml

from mprk_service.arithmetic.operations import FUNCTION_NAMES
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.stored import Stored
from mprk_service.limits import Limits
from mprk_service.model.problem import Problem

_SUM, _PRODUCT, _ATOM = 1, 2, 3
_INFIX = {
    Op.LESS: ("<", 0),
    Op.LESS_EQUAL: ("<=", 0),
    Op.ADD: ("+", _SUM),
    Op.SUB: ("-", _SUM),
    Op.MUL: ("*", _PRODUCT),
    Op.DIV: ("/", _PRODUCT),
}
_LONGEST_RATE = 240
_LARGEST_WHOLE = 1e15
"""Larger whole numbers are easier to read with an exponent."""
_CUT = "..."
"""Stands for a part of a formula that is too long to print."""


class _Text(NamedTuple):
    text: str
    precedence: int = _ATOM

    def as_operand(self, precedence: int) -> str:
        """In parentheses, if it binds less tightly than `precedence`."""
        return self.text if self.precedence >= precedence else f"({self.text})"


class _Texts:
    """Formulas as a kind of number. Definitions are written out, so long ones must be cut."""

    def __init__(self, longest: int) -> None:
        self._longest = longest

    def constant(self, value: float) -> _Text:
        if isinstance(value, Stored):
            return _Text("table")
        return _Text(repr(_without_point(value)), _ATOM if value >= 0 else _PRODUCT)

    def apply(self, op: Op, *args: _Text) -> _Text:
        a, b = args[0], args[-1]
        if op in (Op.ADD, Op.MUL) and a.precedence > b.precedence == _INFIX[op][1]:
            a, b = b, a  # the recorder sorts operands; a chain reads, and rounds, from the left
        if op is Op.MUL and b.text[0] in "-0123456789" and " " not in b.text:
            a, b = b, a
        if op is Op.MUL and a.text == "-1":
            return self.apply(Op.NEG, b)
        if op is Op.ADD and b.precedence == _PRODUCT and b.text.startswith("-"):
            op, b = Op.SUB, b._replace(text=b.text[1:])
        if op in _INFIX:
            symbol, precedence = _INFIX[op]
            right = b.as_operand(precedence if op is Op.MUL else precedence + 1)
            result = _Text(f"{a.as_operand(max(precedence, _SUM))} {symbol} {right}", precedence)
        elif op is Op.POW:
            result = _Text(f"{a.as_operand(_ATOM)}^{b.as_operand(_ATOM)}", _PRODUCT)
        elif op is Op.NEG:
            result = _Text(f"-{a.as_operand(_PRODUCT)}", _PRODUCT)
        elif op is Op.POSITIVE_PART:
            result = _Text(f"max({a.text}, 0)")
        else:
            name = FUNCTION_NAMES.get(op, op.name.lower())
            result = _Text(f"{name}({', '.join(arg.text for arg in args)})")
        return result if len(result.text) <= self._longest else _Text(_CUT)


def _without_point(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE else value


def formulas_of(problem: Problem, routine: Routine, longest: int) -> list[str]:
    """Each output of a routine on the problem's names, cut to `longest` characters."""
    inputs = [_Text(name) for name in ("t", *problem.parameters, *problem.species)]
    return [formula.text for formula in routine.replay(_Texts(longest), inputs)]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_items(self, items: list[Any]) -> yaml.Node:
        plain = all(isinstance(item, int | float) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=plain)


_Dumper.add_representer(list, _Dumper.represent_items)


def _yaml(value: Mapping[str, Any]) -> str:
    return yaml.dump(dict(value), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**30)


def problem_yaml(written: Mapping[str, Any], problem: Problem) -> str:
    """The written form as YAML, followed by the masses, invariants and flows derived from it.

    Read again, the text gives the same results.
    """
    text = _yaml(written)
    if "t_span" not in written:
        text += "# The model has no time span. Add one, as in t_span: [0, 10]\n"
    derived: dict[str, Any] = {}
    if problem.masses and not written.get("masses"):
        derived["masses"] = dict(
            zip(problem.species, map(_without_point, problem.masses), strict=True)
        )
    if problem.invariants and written.get("invariants") is None:
        sums = formulas_of(problem, problem.invariants, Limits().expression_length)
        if not any(_CUT in formula for formula in sums):
            derived["invariants"] = sums
    if problem.pinned:  # written out, they would no longer follow the parameters
        values = ", ".join(f"{name} = {value:g}" for name, value in problem.pinned.items())
        text += f"\n# All that follows holds for {values}.\n"
        text += textwrap.indent(_yaml(derived), "# ") if derived else ""
    elif derived:
        text += "\n# Derived. Delete this if you change the reactions, and it is found anew.\n"
        text += _yaml(derived)
    remark = "They move mass." if problem.masses else "All masses are 1."
    remark += " The total mass is kept." if problem.closed else " There are sources or sinks."
    rates = formulas_of(problem, problem.rates, _LONGEST_RATE)
    flows = "".join(f"#   {problem.flow_name(i)}: {rate}\n" for i, rate in enumerate(rates))
    return f"{text}\n# The flows that the schemes see. {remark}\n{flows}"
