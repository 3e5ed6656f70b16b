"""A problem's `functions`. A call is recorded as if the body stood in its place."""

import re
from collections import ChainMap
from collections.abc import MutableMapping
from typing import NamedTuple

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.errors import shown
from mprk_service.frontend.expressions.functions import FUNCTIONS, Function
from mprk_service.frontend.expressions.parser import DEEPEST, NAME, Expression, canonical_name
from mprk_service.reading.field import Field

_HEAD = re.compile(r"([^()]*)\(([^()]*)\)\s*")


class Head(NamedTuple):
    """What stands before the colon, such as `monod(S, K)`."""

    name: str
    arguments: tuple[str, ...]

    @property
    def stand_in(self) -> Function:
        """Takes the same calls. It serves until the body is read, and if that has a fault."""
        return Function(lambda recorder, *_: recorder.constant(0), len(self.arguments))


def read_head(body: Field) -> Head:
    found = _HEAD.fullmatch(canonical_name(str(body.place[-1])))
    if not found or not found[2].strip():
        body.refuse(
            "needs a name with arguments, as in monod(S, K): S / (K + S). "
            "Without arguments, it belongs under definitions."
        )
    name, arguments = found[1].strip(), tuple(map(str.strip, found[2].split(",")))
    if name in FUNCTIONS:
        body.refuse(f"{name} is a built-in function. Choose another name.")
    for argument in arguments:
        if not NAME.fullmatch(argument):
            body.refuse(f"{shown(argument)} cannot name an argument. Use letters, digits and _.")
    if len(set(arguments)) < len(arguments):
        body.refuse("has two arguments of the same name.")
    return Head(name, arguments)


class Expander:
    """Records the calls of one problem's functions, and holds their sum to the limits.

    Within a body, an argument hides the problem's name that is spelt alike.
    """

    def __init__(self, nodes: MutableMapping[str, int], functions: dict[str, Function]) -> None:
        self._nodes, self._functions = nodes, functions
        self._terms = self._depth = 0

    def function(self, head: Head, body: Expression) -> Function:
        def record(recorder: Recorder, *given: int) -> int:
            self._terms += len(body.steps)
            body.field.limit("function_terms", self._terms)
            body.field.limit("nesting", self._depth + 1)
            if self._depth >= DEEPEST:
                body.field.refuse("is called through too many other functions.")
            names = ChainMap(dict(zip(head.arguments, given, strict=True)), self._nodes)
            self._depth += 1
            try:
                return body.record(recorder, names, self._functions)
            finally:
                self._depth -= 1

        return Function(record, len(head.arguments))
