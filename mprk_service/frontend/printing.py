"""A problem as YAML to read and edit, with what was derived from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import yaml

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


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class _Texts:
    """Formulas as a kind of number. Definitions are written out, so long ones must be cut."""

    def __init__(self, longest: int) -> None:
        self._longest = longest

    def constant(self, value: float) -> _Text:
        if isinstance(value, Stored):
            return _Text("table")
        return _Text(repr(_short(value)), _ATOM if value >= 0 else _PRODUCT)

    def apply(self, op: Op, *args: _Text) -> _Text:
        a, b = args[0], args[-1]
        if op in (Op.ADD, Op.MUL) and a.binding > b.binding == _INFIX[op][1]:
            a, b = b, a  # the recorder sorts operands; a chain reads, and rounds, from the left
        if op is Op.MUL and b.text[0] in "-0123456789" and " " not in b.text:
            a, b = b, a
        if op is Op.MUL and a.text == "-1":
            return self.apply(Op.NEG, b)
        if op is Op.ADD and b.binding == _PRODUCT and b.text.startswith("-"):
            op, b = Op.SUB, b._replace(text=b.text[1:])
        if op in _INFIX:
            symbol, binding = _INFIX[op]
            right = b.within(binding + (op is not Op.MUL))
            result = _Text(f"{a.within(max(binding, _SUM))} {symbol} {right}", binding)
        elif op is Op.POW:
            result = _Text(f"{a.within(_ATOM)}^{b.within(_ATOM)}", _PRODUCT)
        elif op is Op.NEG:
            result = _Text(f"-{a.within(_PRODUCT)}", _PRODUCT)
        elif op is Op.POSITIVE_PART:
            result = _Text(f"max({a.text}, 0)")
        else:
            name = "where" if op is Op.SELECT else op.name.lower()
            result = _Text(f"{name}({', '.join(arg.text for arg in args)})")
        return result if len(result.text) <= self._longest else _Text("...")


def _short(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _formulas(problem: Problem, routine: Routine, longest: int) -> list[str]:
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
    """Read again, it gives the same results."""
    text = _yaml(written)
    if "t_span" not in written:
        text += "# The model has no time span. Add one, as in t_span: [0, 10]\n"
    derived: dict[str, Any] = {}
    if problem.masses and not written.get("masses"):
        derived["masses"] = dict(zip(problem.species, map(_short, problem.masses), strict=True))
    if problem.invariants and written.get("invariants") is None:
        sums = _formulas(problem, problem.invariants, Limits().expression_length)
        if not any("..." in formula for formula in sums):
            derived["invariants"] = sums
    if derived:
        text += "\n# Derived. Delete this if you change the reactions, and it is found anew.\n"
        text += _yaml(derived)
    kept = "They move mass." if problem.masses else "All masses are 1."
    kept += " The total mass is kept." if problem.closed else " There are sources or sinks."
    rates = _formulas(problem, problem.rates, _LONGEST_RATE)
    flows = "".join(f"#   {problem.flow_name(i)}: {rate}\n" for i, rate in enumerate(rates))
    return f"{text}\n# The flows that the schemes see. {kept}\n{flows}"
