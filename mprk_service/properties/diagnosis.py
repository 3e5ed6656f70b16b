"""Why a member of an own family misses third order.

Without its Patankar weights a scheme is a Runge-Kutta method, whose order no denominator is meant
to raise. If the member falls short of that order, its denominators are held against the conditions
of Kopecz and Meister, in the power series of `order.py`. Those conditions are for stages that
start from y. For other schemes, we name the stages whose Patankar weights alone cost the order.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import add

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.vector import Vector
from mprk_service.properties.order import Expansion, allowance, expanded
from mprk_service.schemes.own.recipe import Coefficient, Node, OwnFamily, pairs

_ROUNDED_WEIGHTS = 1e-2  # a smaller miss of an order condition suggests rounded decimals
_MOST_STAGES_TRIED = 8  # from the last one back, since each try expands the whole step
_LEAK = 1e-13  # of a huge term of the error, which round-off puts into the one before it
Difference = Callable[[Expansion, dict[Node, Vector]], Vector]


class Member:
    """The member of an own family with these values of its parameters."""

    def __init__(self, family: OwnFamily, values: Array) -> None:
        self._recipe = family.recipe
        self._tableau = family.tableau(values[:, None])[0]

    def order_of(self, state: Node, most: int, explicit: Sequence[Node] = ()) -> int:
        """The order, up to `most`, to which a state approximates the solution at t + dt.

        The `explicit` stages are taken without their Patankar weights.
        """
        error = self._leading_term(lambda e, v: v[state] - e.solution, most, explicit)
        return max(0, error[0] - 1)

    def order_at_size(self, size: float, most: int) -> int:
        """Its order, up to `most`, on values near that size."""
        terms = self._terms(lambda e, v: v[self._recipe.new] - e.solution, most + 1, size=size)
        for power, (term, following) in enumerate(pairwise(terms)):
            allowed = allowance(self._tableau, power).item() + _LEAK * following
            if not term <= allowed:
                return max(0, power - 1)
        return most

    def shortfall(self, order: int) -> str:
        """Sentences on why the member has no higher order than this. Empty from third order on."""
        if order >= 3:
            return ""
        new, stages = self._recipe.new, self._recipe.stages
        power, size = self._leading_term(lambda e, v: v[new] - e.solution, 3, stages)
        plain, found = max(0, power - 1), []
        if order < plain:
            found = list(self._broken_conditions(plain)) or [self._blame_denominators(order)]
        if order <= plain < 3:
            found.append(f"Its weights allow order {plain} at most.")
            if 0 < size < _ROUNDED_WEIGHTS:
                found.append(
                    f"They miss the next by {size:.1g}: type fractions, not rounded decimals."
                )
        return " ".join(found)

    def _broken_conditions(self, order: int) -> Iterator[str]:
        """The paper's conditions for that order, if the scheme has the paper's form."""
        last, lines, start = self._recipe.new, self._recipe.lines, self._recipe.nodes[0]
        if last not in lines or any(stage.args[0] is not start for stage in self._recipe.stages):
            return
        inner: list[tuple[float, float, Node]] = [
            (self._number(b), self._number(rates.args[1]), rates.args[0])
            for b, rates in pairs(last.args[2:])
            if self._number(b) and rates.args[0] is not start
        ]
        if any(u not in lines for _, _, u in inner):
            return

        def den(values: dict[Node, Vector], stage: Node) -> Vector:
            assert isinstance(stage.args[1], Node)
            return values[stage.args[1]]

        def named(stage: Node) -> str:
            return f"denominator of {lines[stage]}"

        def balance(e: Expansion, v: dict[Node, Vector]) -> Vector:
            euler = e.system.explicit_stage(e.y, [(1.0, e.system.rates(e.y))]) - e.y
            return reduce(add, (b * c * (e.y + c * euler) / den(v, u) for b, c, u in inner)) - 0.5

        def starts_at_y(stage: Node) -> bool:
            return self._leading_term(lambda e, v: den(v, stage) - e.y, 0)[0] > 0

        far = [u for _, _, u in inner if not starts_at_y(u)] if order > 1 else []
        for stage in far:
            yield f"The {named(stage)} breaks the paper's condition 1: it must be y + O(dt)."
        if order > 2 and not far and self._leading_term(balance, 1)[0] < 2:
            # A first stage has nothing but y to build its denominator from.
            free = [u for _, _, u in inner if len(u.args) > 4 or u.args[1] is not start]
            blamed = " or the ".join(map(named, free or [inner[-1][2]]))
            yield (
                f"The {blamed} breaks the paper's condition 2: the sum over the stages of "
                "b c (y + c dt f) / denominator must be 1/2 + O(dt^2)."
            )
        power = self._leading_term(lambda e, v: den(v, last) - e.solution, order - 1)[0]
        if power < order:
            yield (
                f"The {named(last)} breaks the paper's condition 3: for order {order} it must be "
                f"the solution at t + dt up to {_big_o(order)}, but is off by {_big_o(power)}."
            )

    def _blame_denominators(self, order: int) -> str:
        recipe = self._recipe
        stages = (
            s
            for s in recipe.stages[::-1][:_MOST_STAGES_TRIED]
            if self.order_of(recipe.new, order + 1, [s]) > order
        )
        blamed = " or of ".join(dict.fromkeys(recipe.lines[stage] for stage in stages))
        if not blamed:
            return "Its denominators together cost it an order."
        return f"The denominator of {blamed} costs it an order, and no other makes up for that."

    def _number(self, coefficient: Coefficient) -> float:
        return self._tableau[coefficient].item() if isinstance(coefficient, str) else coefficient

    def _leading_term(
        self, differ: Difference, highest: int, explicit: Sequence[Node] = ()
    ) -> tuple[int, float]:
        """The lowest power of dt in a difference, and its size; past `highest` if there is none."""
        for power, term in enumerate(self._terms(differ, highest, explicit)):
            if not term <= allowance(self._tableau, power).item():
                return power, term
        return highest + 1, 0.0

    def _terms(
        self, differ: Difference, highest: int, explicit: Sequence[Node] = (), size: float = 1.0
    ) -> list[float]:
        recorder, numbers = Recorder(0), {name: self._number(name) for name in self._tableau}

        def difference(e: Expansion) -> Vector:
            return differ(e, self._recipe.follow(e.system, e.y, numbers, explicit))

        nodes = expanded(recorder, highest, difference, size)
        return [recorder.value_of(node) or 0.0 for node in nodes]


def _big_o(power: int) -> str:
    return {0: "O(1)", 1: "O(dt)"}.get(power, f"O(dt^{power})")
