"""Values as YAML or JSON that the reader of studies takes for just those values."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mprk_service.reading.encoding import INVISIBLE, SPACES

_PLAIN = re.compile(r"(?!null$)[^\W\d][\w./*^+-]*(?: +[\w./*^+<>=-]+)*")
_UNSAFE = re.compile(
    rf"{INVISIBLE.pattern}|{SPACES.pattern}|[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]"
)
"""What would be dropped, changed or refused unless it is escaped."""


class Passage(NamedTuple):
    """A value, and a text for it that someone has written, such as a file with its comments."""

    value: Any
    text: str


def on_one_line(value: Any, *, as_json: bool) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{on_one_line(key, as_json=as_json)}: {on_one_line(item, as_json=as_json)}"
            for key, item in value.items()
        )
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(on_one_line(item, as_json=as_json) for item in value)}]"
    if not isinstance(value, str):
        return json.dumps(value).removesuffix(".0")
    if not as_json and _PLAIN.fullmatch(value):
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", quoted)


def as_block(value: Any, passages: Sequence[Passage]) -> tuple[str, list[str]]:
    """What follows a key's colon, and the lines below it, which the caller indents."""
    for passage in passages:
        if passage.value == value:
            return "", passage.text.strip("\n").split("\n")
    has_lines = isinstance(value, str) and re.match(r"\S.*\n", value)
    if has_lines and not (_UNSAFE.search(value) or value.endswith("\n\n")):
        return "|" if value.endswith("\n") else "|-", value.removesuffix("\n").split("\n")
    if not (isinstance(value, dict) and value):
        return on_one_line(value, as_json=False), []
    lines = []
    for key, item in value.items():
        head, body = as_block(item, passages)
        lines.append(f"{on_one_line(key, as_json=False)}: {head}".rstrip())
        lines += (line and f"  {line}" for line in body)
    return "", lines
