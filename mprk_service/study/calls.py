"""Names with arguments, as in `MPRK43I(1, beta=1/2)` and `two_state(eps=0.01)`."""

import re

from mprk_service.errors import shown
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.reading.field import Field

_CALL = re.compile(r"([^(]*)(?:\((.*)\))?", re.DOTALL)


def split_call(field: Field) -> tuple[str, list[tuple[str | None, str]]]:
    """The name, and each argument's keyword (if it has one) and text."""
    text = field.text()
    field.limit("expression_length", len(text))
    call = _CALL.fullmatch(text)
    if not call:
        field.refuse(f"{shown(text)} has unbalanced parentheses, or text after them.")
    inside, parts, depth, start = (call[2] or "").strip(), [], 0, 0
    for position, character in enumerate(inside):
        depth += (character == "(") - (character == ")")
        if character in ",;" and depth == 0:
            parts.append(inside[start:position])
            start = position + 1
    arguments = []
    for part in [*parts, inside[start:]] if inside else []:
        keyword = re.match(r"\s*(\w+)\s*=", part)
        name = canonical_name(keyword[1]) if keyword else None
        arguments.append((name, part[keyword.end() :] if keyword else part))
    return call[1].strip(), arguments
