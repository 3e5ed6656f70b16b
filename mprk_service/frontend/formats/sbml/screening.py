"""XML from anywhere, to plain SBML that is safe to give to libsbml.

libsbml expands entities, recurses without a bound, and misreads some MathML in silence: it takes
1,5 for 1. So expat reads the text first and writes it again, each element on its own line number,
without notes, annotations, and the packages that leave the mathematics alone.
"""

import re
from dataclasses import dataclass
from typing import NoReturn
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from mprk_service.errors import shown
from mprk_service.reading.field import Field

_MATHML = "http://www.w3.org/1998/Math/MathML"
_RANDOM = "http://sbml.org/annotations/distribution"
_PROSE = ("notes", "annotation", "annotation-xml", "message")
_DEEPEST = 1000  # libsbml nests a sum's terms too, so both counts bound its recursion
_MOST_PARTS = 20_000
_DECLARATION = re.compile(r"<\?xml\s[^>]*>")
_CUT_OFF = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


@dataclass
class _Open:
    name: str
    attributes: dict[str, str]
    children: int = 0
    last_child: str = ""


def plain_sbml(field: Field) -> str:
    """The SBML that a field holds, written again without what libsbml must not see."""
    if not isinstance(field.value, str):
        field.refuse(f"must be an SBML file's name or its text, but is {shown(field.value)}.")
    field.limit("body_bytes", len(field.value))
    return _Screen(field).read(field.value.removeprefix("\ufeff"))


class _Screen:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._written = ['<?xml version="1.0" encoding="UTF-8"?>']
        self._line = 1
        self._open: list[_Open] = []
        self._skipping = 0
        self._text: list[str] = []
        self._parts = 0
        self._core = ""
        self._optional: set[str] = set()
        self._required: set[str] = set()

    def read(self, text: str) -> str:
        # The text is decoded already, and a pasted one may have blank lines above its declaration.
        text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
        if not text.lstrip().startswith("<"):
            self._field.refuse(f"is not SBML, which is XML: it starts with {shown(text.strip())}.")
        if re.match(r"\s*<(!doctype\s+)?html", text, re.IGNORECASE):
            self._field.refuse("is a web page (HTML), not SBML. Download the model's own file.")
        try:
            self._parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            if error.code in _CUT_OFF:
                self._refuse("the file is cut off before </sbml>. Download or save it again.")
            self._refuse(f"the XML is broken: {expat.ErrorString(error.code)}.")
        return "".join(self._written)

    def _refuse(self, message: str) -> NoReturn:
        self._field.refuse(f"SBML line {self._parser.CurrentLineNumber}: {message}")

    def _doctype(self, name: str, system: str | None, public: str | None, inner: int) -> None:
        if system or inner:
            self._refuse("a DOCTYPE with entities or an outside DTD is not read. Delete it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, name = tag.rpartition(" ")
        if len(self._open) + self._skipping >= _DEEPEST:
            self._refuse(f"the XML is nested too deeply: past {_DEEPEST:,} levels.")
        if not self._open:
            self._read_root(space, name, attributes)
        if space == _RANDOM and self._open[-1].name == "functionDefinition":
            self._refuse("a function that draws random numbers is not supported.")
        if self._skipping or name in _PROSE or space in self._optional:
            self._skipping += 1
            return
        if space not in (self._core, _MATHML):
            self._refuse_foreign(space, name)
        for key in attributes if self._open else ():
            if (attribute := key.rpartition(" "))[0] in self._required:
                self._refuse_foreign(attribute[0], attribute[2])
        if self._open:
            self._check_place(name, self._open[-1])
        self._count_parts(name, attributes)
        self._open.append(_Open(name, attributes))
        if name == "sep":
            self._text.append("\0")
            return
        self._text.clear()
        kept = {key: value for key, value in attributes.items() if " " not in key and name != "cn"}
        if name in ("sbml", "math"):
            kept["xmlns"] = space
        listed = "".join(f" {key}={quoteattr(value)}" for key, value in kept.items())
        line = self._parser.CurrentLineNumber
        self._written.append("\n" * (line - self._line) + f"<{name}{listed}>")
        self._line = line

    def _read_root(self, space: str, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            self._refuse(f"this is not SBML: its top element is {shown(name)}, not 'sbml'.")
        self._core = space
        for key, value in attributes.items():
            if key.endswith(" required"):
                packages = self._optional if value.strip() in ("false", "0") else self._required
                packages.add(key.rpartition(" ")[0])
        self._optional.discard(space)

    def _refuse_foreign(self, space: str, name: str) -> NoReturn:
        if package := re.search(r"sbml\.org/sbml/level3/version\d+/(\w+)/", space):
            hint = " Flatten the model first." if package[1] == "comp" else ""
            self._refuse(f"the package {package[1]} is not supported ({shown(name)}).{hint}")
        self._refuse(f"{shown(name)} belongs to {shown(space)}, which is not SBML.")

    def _check_place(self, name: str, parent: _Open) -> None:
        """libsbml takes a formula's parts by their position, whatever their tags say."""
        if (
            parent.last_child == "otherwise"
            or (name in ("degree", "logbase") and parent.last_child not in ("root", "log"))
            or (name == "sep" and parent.name != "cn")
            or (name != "sep" and parent.name in ("cn", "ci"))
            or (parent.name == "piecewise") != (name in ("piece", "otherwise"))
        ):
            self._refuse(f"<{name}> is out of place in this <{parent.name}>.")
        parent.children, parent.last_child = parent.children + 1, name

    def _count_parts(self, name: str, attributes: dict[str, str]) -> None:
        in_formula = name != "math" and any(outer.name == "math" for outer in self._open)
        self._parts = self._parts + 1 if in_formula else 0
        as_text = attributes.get("formula", "")  # Level 1
        if max(self._parts, sum(map(as_text.count, "+-*/^("))) > _MOST_PARTS:
            self._refuse(f"a formula has more than {_MOST_PARTS:,} parts.")

    def _characters(self, text: str) -> None:
        if self._skipping:
            return
        if self._open[-1].name in ("cn", "ci", "csymbol"):
            self._text.append(text)
        elif text.strip():
            self._refuse(f"the text {shown(text.strip())} is out of place.")

    def _end(self, tag: str) -> None:
        if self._skipping:
            self._skipping -= 1
            return
        closed = self._open.pop()
        if closed.name == "sep":
            return
        if closed.children != {"piece": 2, "otherwise": 1}.get(closed.name, closed.children):
            self._refuse(f"this <{closed.name}> has the wrong number of parts.")
        text = "".join(self._text).strip()
        self._text.clear()
        content = self._number(text, closed.attributes) if closed.name == "cn" else escape(text)
        self._written.append(f"{content}</{closed.name}>")

    def _number(self, text: str, attributes: dict[str, str]) -> str:
        parts = [part.strip() for part in text.split("\0")]
        try:
            value = _value(attributes.get("type", "real"), int(attributes.get("base", 10)), parts)
        except (ValueError, ArithmeticError):
            self._refuse(f"{shown(' '.join(parts))} is not a number of its type.")
        return repr(value).replace("inf", "INF").replace("nan", "NaN")


def _value(kind: str, base: int, parts: list[str]) -> float:
    match kind.strip(), base, parts:
        case "integer", _, [whole]:
            return float(int(whole, base))
        case "rational", _, [top, bottom]:
            return int(top, base) / int(bottom, base)
        case "e-notation", 10, [digits, power]:
            digits, _, own_power = digits.lower().partition("e")
            return float(f"{digits}e{int(power) + int(own_power or 0)}")
        case "real" | "double", 10, [digits]:
            return float(digits)
    raise ValueError(kind)
