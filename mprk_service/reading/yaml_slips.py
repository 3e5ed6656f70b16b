"""Names the slip behind a YAML syntax error.

The parser tells where it gave up, which is often a line later, and in its grammar's words. So the
slips that people make are mended in turn, on the lines nearby, until the parser gets through.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import yaml

LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NO_BLANK = "a space is missing after the colon."
_NO_COLON = "a colon is missing. Write each entry as name: value."
_NO_EQUALS = "write a colon in place of the =, as in name: value."
_NO_RATE_COLON = "a colon is missing before the rate."
_NO_DASH_BLANK = "a space is missing after the dash."
_OPEN_QUOTE = "this quote is never closed."
_MOST_PARSED = 2**23
"""Characters, in all trials together. A long text gets fewer trials."""
_LONGEST_LINE = 2000
"""A longer line is data that a program wrote, and some patterns would take long on it."""
_DEEPEST = 200
"""A trial ends at this nesting, since the parser's time grows with its square."""

_QUOTED_OR_COMMENT = re.compile(
    r"""(?<![^\s:,\[{])(?:"(?:[^"\\]|\\.)*+"|'(?:[^']|'')*+')|(?<!\S)#.*"""
)
_STARTS_TEXT_BLOCK = re.compile(r": +[|>][-+\d]* *$")
_STARTS_VALUE = re.compile(r"(?:^|[:-] ) *(?:&\S+ +)?$")
_CLOSER = {"[": "]", "{": "}"}
_KEY = r"[^\s:#{\[-][^:{\[]*"
_VALUE = r"""(?:[\w.)\]}"'])"""
_MENDS = [
    # A pattern whose group `at` is the slip, what belongs in that group's place, and the message.
    (r"(?:^|\s)(?P<at>//.*|/\*.*)", "", "a comment starts with #, and JSON has none."),
    (r"^ *(?P<at>[%!].*)", "", "a comment starts with #."),
    (r"^ *-(?P<at>)[^\s\d.>-]", " ", _NO_DASH_BLANK),
    (r"^ *(?P<at>[–—−•*]) ", "-", "an item of a list starts with a plain dash, -."),
    (r"(?P<at>：)", ": ", "this is a wide colon. Write a plain one, and a space."),
    (r"[\w)>]:(?P<at>)(?![\\/])\S", " ", _NO_BLANK),
    (r"(?:^[ -]*|[{,] *)\w+(?P<at> *= *)(?!=)", ": ", _NO_EQUALS),
    (r"^[ -]*\w+(?P<at>;)(?: |$)", ":", "write a colon in place of the semicolon."),
    (r"(?:^[ -]*|[{,] *)(?:\w+|\"[^\"]*\")(?P<at>) *(?:&\w+ +)?[{\[]", ": ", _NO_COLON),
    (r"^ *(?:\w+|\"[^\"]*\")(?P<at>) +[^\s:][^:]*$", ":", _NO_COLON),
    (r"^ *- +\w+(?P<at>) +[^\s:][^:]*$", ":", _NO_COLON),
    (r"[{,] *\"[^\"]*\"(?P<at>) +[^\s:]", ":", _NO_COLON),
    (r"^[^:]*(?:->|=>|→|⇌)[^:]*(?P<at>)$", ":", _NO_RATE_COLON),
    (r"^ *[^\s:-][^:]*\)(?P<at>) +[^:]+$", ":", _NO_COLON),
    (r"(?P<at>;) *\S", ",", "write a comma in place of the semicolon."),
    (r",(?P<at> *,)", "", "this comma is one too many."),
    (r'"(?P<at>[^"]*\\[^"]*)"', "x", "in double quotes, \\ starts an escape. Write / or use '."),
]
_IN_BRACKETS = [
    (rf"{_VALUE}(?P<at>) +(?=[\w\"][^\s:,]*:|[{{\[\"])", ",", "a comma is missing."),
    (rf"{_VALUE}(?P<at>) *$", ",", "a comma is missing at the end of this line."),
]
_OUTSIDE_BRACKETS = [
    (r"^ *(?:\w+|\"[^\"]*\")(?P<at>)$", ":", _NO_COLON),
    (r"[\]}\"'](?P<at> *,) *$", "", "only entries in brackets are followed by a comma."),
    (
        rf"^[ -]*{_KEY}: +(?P<at>[^\s{{\[\"'].*:(?: .*)?)$",
        "x",
        "has a second colon. Put entries in braces, as in {a: 1, b: 2}, and text in quotes.",
    ),
    (
        rf"^[ -]*{_KEY}: +(?P<at>[-*&!%@`|>?,\[{{\"'].*)$",
        "x",
        "a value that starts like this must stand in quotes as a whole.",
    ),
]


_HOLD_ENTRIES = (
    *("parameters", "species", "flows", "reactions", "equations", "definitions", "functions"),
    *("tables", "outputs", "exact", "masses"),
)
_HOLD_ITEMS = ("problems", "schemes", "events", "analyses")
_ENTRY_AS_TEXT = [
    (re.compile(r"[^:]*[^:\s]:(?P<at>)\S"), _NO_BLANK),
    (re.compile(r"\w+ *(?P<at>)=(?![=>])"), _NO_EQUALS),
    (re.compile(r"\w+(?P<at>) +(?:[\w.\[{]|[&*]\w)"), _NO_COLON),
    (re.compile(r".*(?:->|=>|→|⇌).*(?P<at>)"), _NO_RATE_COLON),
]


class Slip(NamedTuple):
    line: int
    """From 0, as is the column."""
    column: int
    message: str


def find_slip(text: str, error: yaml.YAMLError) -> Slip:
    """The likeliest cause of the parser's error."""
    lines = text.split("\n")
    mark, context = (getattr(error, name, None) for name in ("problem_mark", "context_mark"))
    if mark is None:
        before = text.encode()[: getattr(error, "position", 0)].decode(errors="ignore").split("\n")
        return Slip(len(before) - 1, len(before[-1]), "holds a character that is no text.")
    stop, start = (text.count("\n", 0, each.index) for each in (mark, context or mark))
    bare = list(_syntax_only(lines))
    in_brackets = context is not None and text[context.index : context.index + 1] in _CLOSER
    if "\t" in lines[stop][: _key_column(lines[stop]) + 1] and not in_brackets:
        return Slip(stop, lines[stop].index("\t"), "holds a tab. Indent with spaces, not tabs.")
    above = (n for n in range(stop, -1, -1) if bare[n].strip())
    below = (n for n in range(start, stop) if bare[n].strip())
    near = sorted({*islice(below, 3), *islice(above, 3)})
    near = [n for n in near if len(lines[n]) < _LONGEST_LINE]
    unpaired = _unpaired_bracket(bare, start if in_brackets else min(near, default=stop), stop)
    trials = _with_quote_closed(lines[: stop + 1], bare)
    if not unpaired:
        mends = _MENDS + (_IN_BRACKETS if in_brackets else _OUTSIDE_BRACKETS)
        trials = chain(trials, _mended(lines, bare, near, mends))
    if not (unpaired or in_brackets):
        trials = chain(trials, _indented_otherwise(lines, bare, near))

    best, furthest = None, float(stop + 1)
    for slip, mended in islice(trials, _MOST_PARSED // (len(text) + 1)):
        reach = _reach("\n".join([*lines[: slip.line], mended, *lines[slip.line + 1 :]]))
        if reach == math.inf:
            return slip
        if reach > furthest:  # another slip follows
            best, furthest = slip, reach
    if context and not best and mark.index == len(text) and text[context.index :][:1] in ("'", '"'):
        best = Slip(start, context.column, _OPEN_QUOTE)
    last = next((n for n in range(stop, -1, -1) if lines[n].strip()), 0)
    advice = "cannot be read from here on. Check the indentation, colons, commas and quotes."
    return unpaired or best or Slip(last, mark.column if last == stop else len(lines[last]), advice)


def slip_in_entry(key: Any, value: Any, *, flow: bool) -> Slip | None:
    """A slip that YAML takes for something else, such as `{k:2}` for a key without a value.

    `key` is the parser's event for a key, and `value` the first one of its value.
    """
    is_plain = isinstance(value, yaml.ScalarEvent) and not value.style
    if not is_plain or key.style:
        return None
    if flow:
        return None if value.value else _entry_as_text(key)
    unbalanced = not key.value.isidentifier() and any(
        key.value.count(a) > key.value.count(b) for a, b in _CLOSER.items()
    )
    if unbalanced and (word := re.match(r"\w+(?= *=? *[\[{])|\w+:(?=[\[{])", key.value)):
        return _within(key, word.end(), _NO_BLANK if ":" in word[0] else _NO_COLON)
    if value.start_mark.line == key.start_mark.line:
        return None
    if key.value in _HOLD_ITEMS and re.match(r"-[^\s\d.]", value.value):
        return _within(value, 1, _NO_DASH_BLANK)
    return _entry_as_text(value) if key.value in _HOLD_ENTRIES else None


def _entry_as_text(scalar: Any) -> Slip | None:
    for pattern, message in _ENTRY_AS_TEXT:
        if found := pattern.match(scalar.value[:_LONGEST_LINE]):
            return _within(scalar, found.start("at"), message)
    return None


def _within(scalar: Any, offset: int, message: str) -> Slip:
    return Slip(scalar.start_mark.line, scalar.start_mark.column + offset, message)


def _syntax_only(lines: list[str]) -> Iterator[str]:
    """The lines without comments and blocks of text, and with no brackets or colons in quotes."""

    def masked(found: re.Match[str]) -> str:
        return "" if found[0][0] == "#" else re.sub(r"[][{}:,;#]", "_", found[0])

    block_indent = math.inf
    for line in lines:
        if _indent(line) > block_indent or not line.strip():
            yield ""
            continue
        bare = _QUOTED_OR_COMMENT.sub(masked, line).rstrip()
        block_indent = _key_column(bare) if _STARTS_TEXT_BLOCK.search(bare[-20:]) else math.inf
        yield bare


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" \t"))


def _key_column(line: str) -> int:
    return len(line) - len(line.lstrip(" -"))


def _unpaired_bracket(bare: list[str], first: int, last: int) -> Slip | None:
    """A bracket without its partner, if that shows between those two lines."""
    opened: list[tuple[int, int, str]] = []
    count = Counter("".join(bare))
    outrun = None  # the first that was still open when the indentation went back to its line's

    def unclosed(line: int, column: int, bracket: str) -> Slip:
        return Slip(
            line, column, f"this {bracket} is never closed. A {_CLOSER[bracket]} is missing."
        )

    for n, line in enumerate(bare):
        if opened and line and not outrun:
            depth = _indent(line) + line.lstrip().startswith(("]", "}"))
            if depth <= _key_column(bare[opened[-1][0]]) and len(opened) + opened[-1][1] > 1:
                outrun = opened[-1]
        for found in re.finditer(r"[][{}]", line):
            bracket, column = found[0], found.start()
            if bracket in _CLOSER and not (opened or _STARTS_VALUE.search(line[:column][-80:])):
                break  # it is part of a text, such as "on [0, 1)"
            if bracket in _CLOSER:
                opened.append((n, column, bracket))
            elif opened and _CLOSER[opened[-1][2]] == bracket:
                opened.pop()
                outrun = outrun if opened else None
            elif opened and count[opened[-1][2]] > count[_CLOSER[opened[-1][2]]]:
                return unclosed(*(outrun or opened[-1])) if opened[0][0] <= last else None
            elif first <= n <= last:
                return Slip(n, column, f"this {bracket} closes nothing. Its partner is missing.")
        if n >= last and not opened:
            return None
    return unclosed(*(outrun or opened[-1])) if opened and opened[0][0] <= last else None


def _with_quote_closed(lines: list[str], bare: list[str]) -> Iterator[tuple[Slip, str]]:
    """A quote runs on to the next one, so the parser may give up far below it."""
    for n, line in enumerate(lines):
        if len(line) >= _LONGEST_LINE:
            continue
        for quote in "\"'":
            starts = [found.start() for found in re.finditer(rf"(?<![^\s\[{{,]){quote}", bare[n])]
            if starts and bare[n].replace(f"\\{quote}", "").count(quote) % 2:
                for end in re.finditer(r"[]},:]|$", line[: len(bare[n])]):
                    if before := [start for start in starts if start < end.start()]:
                        slip = Slip(n, before[-1], _OPEN_QUOTE)
                        yield slip, line[: end.start()] + quote + line[end.start() :]


def _mended(
    lines: list[str], bare: list[str], near: list[int], mends: list[tuple[str, str, str]]
) -> Iterator[tuple[Slip, str]]:
    """Each slip that the lines seem to have, with its line as it would be without."""
    for pattern, mend, message in mends:
        for n in near:
            if not (matches := list(re.finditer(pattern, bare[n]))):
                continue
            # One at a time, and then all: a habit shows several times in a line.
            for chosen in [[found] for found in matches] + [matches] * (len(matches) > 1):
                line = lines[n]
                for found in reversed(chosen):
                    line = line[: found.start("at")] + mend + line[found.end("at") :]
                yield Slip(n, chosen[0].start("at"), message), line


def _indented_otherwise(
    lines: list[str], bare: list[str], near: list[int]
) -> Iterator[tuple[Slip, str]]:
    around = [line for line in bare[: max(near, default=0) + 3] if line]
    levels = {0, *map(_indent, around), *map(_key_column, around)}

    def suspicion(n: int) -> tuple[bool, bool, int]:
        """Of lines that disagree: one that leaves a key empty, an odd one, or else the later."""
        above = next((line for line in reversed(bare[:n]) if line), "")
        empties = above.endswith(":") and _key_column(bare[n]) <= _key_column(above)
        return empties, _indent(bare[n]) % 2 == 1, n

    suspects = sorted(near, key=suspicion, reverse=True)
    for n in suspects:
        indent, rest = _indent(lines[n]), lines[n].lstrip()
        others = (levels | set(range(indent - 2, indent + 3))) - {indent, -1, -2}
        for level in sorted(others, key=lambda level: abs(level - indent))[:8]:
            message = f"is indented by {indent} spaces, where {level} would fit."
            yield Slip(n, indent, message), " " * level + rest
    for n in suspects:
        indent, rest = _indent(lines[n]), lines[n].lstrip()
        for level in (indent, indent - 1, indent - 2) if rest[0] != "-" else ():
            yield Slip(n, indent, "an item of a list lacks its dash."), f"{' ' * level}- {rest}"


def _reach(text: str) -> float:
    """The line at which the parser gives up; infinite if it does not."""
    depth = 0
    try:
        for event in yaml.parse(text, Loader=LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                return 0
    except yaml.YAMLError as error:
        return int(getattr(getattr(error, "problem_mark", None), "line", 0))
    return math.inf
