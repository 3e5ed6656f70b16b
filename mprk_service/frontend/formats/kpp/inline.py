"""What can be learnt from a mechanism's inline code without running it.

Plain assignments at the start give the time span and the temperature. Code that would change
concentrations or rates is refused.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

from mprk_service.errors import InputError
from mprk_service.frontend.expressions.parser import constant
from mprk_service.frontend.formats.kpp.formulas import (
    Formula,
    OwnCodeError,
    Vocabulary,
    translate_formula,
)
from mprk_service.frontend.formats.kpp.mechanism import LANGUAGES, Mechanism
from mprk_service.frontend.formats.kpp.sections import Passage
from mprk_service.reading.field import Field

_STRING = r"'[^'\n]*'|\"[^\"\n]*\""
_SKIPPED = {
    "F90": rf"{_STRING}|!.*|&[ \t]*(?:!.*)?\n(?:\s*!.*\n)*\s*&?",
    "F77": rf"{_STRING}|!.*|\n[Cc*].*|\n {{5}}[^\s0]",
    "C": rf"{_STRING}|//.*|/\*(?s:.*?)(?:\*/|\Z)",
    "MATLAB": rf"{_STRING}|%\{{(?s:.*?)(?:%\}}|\Z)|%.*|\.\.\..*\n",
}
"""Strings, comments, and what joins a line to the next."""
_FORTRAN_BLOCK = r"#\s*IF|(\w+\s*:\s*)?(IF\b.*\bTHEN$|DO\b|SELECT\s*CASE\b)"
_OPENS_BLOCK = {
    "F90": _FORTRAN_BLOCK,
    "F77": _FORTRAN_BLOCK,
    "C": r"#\s*IF|\{",
    "MATLAB": r"(IF|FOR|WHILE|SWITCH)\b",
}
_CLOSES_BLOCK = re.compile(r"\}|#\s*ENDIF|(\d+\s+)?END\s*(IF|DO|SELECT|$)|\d+\s+CONTINUE")
_TARGET = re.compile(r"(?<![\w%.])([A-Z_]\w*)\s*(?:[-+*/]?=(?!=)|\+\+|--)")
_PLAIN_ASSIGNMENT = re.compile(r"([A-Z_]\w*)\s*=(?!=)")
_CALL = re.compile(
    r"\b(CALL|READ|INCLUDE)\b|^(?!(IF|FOR|WHILE|SWITCH|F?PRINTF?|DISP|WRITE)\b)\w+\s*\(\)$"
)
_FUNCTION = re.compile(
    r"\b(?:FUNCTION\s+(?:\w+\s*=\s*)?|INTERFACE[ \t]+"
    r"|(?:DOUBLE|FLOAT|KPP_REAL)[ \t]+(?=\w+\s*\())(\w+)"
)
_STATE = ("C", "VAR", "FIX", "RCONST", "CFACTOR", "SUN")
"""KPP's variables that the solution depends on. At the start, TEMP can be read."""
_REAL = ("TSTART", "TEND", "DT", "TEMP")
"""The others are the user's, and may be integers."""


class InlineCode:
    """The code in the mechanism's language. If it has none, that in the first other language."""

    def __init__(self, mechanism: Mechanism, model: Field) -> None:
        self._blocks, self._model = mechanism.code, model
        languages = [*filter(None, [mechanism.language]), *LANGUAGES.values()]
        written = {kind.partition("_")[0] for kind in self._blocks}
        self.language = next((each for each in languages if each in written), languages[0])
        self.values: dict[str, float] = {}
        """Of the variables that are set at the start, by their names in capitals."""
        self.unread: dict[str, Passage] = {}
        """The statements that set a variable to a value that cannot be told."""
        self._read_start()

    def own_functions(self) -> set[str]:
        """The names of the functions that the code defines."""
        kinds = ("RATES", "UTIL", "GLOBAL")
        statements = (each.text for kind in kinds for each in self._statements(kind))
        return {name for statement in statements for name in _FUNCTION.findall(statement)}

    def refuse_changes(self, *, has_own_rates: bool) -> None:
        """A call beside the rates is taken to compute the user's own, if there are such rates."""
        for kind, guarded in (("INIT", _STATE), ("RCONST", (*_STATE, "TEMP", "TIME"))):
            for statement in self._statements(kind):
                outline = _without_brackets(statement.text)
                if changed := [name for name in _targets(outline) if name in guarded]:
                    statement.refuse(
                        f"this inline code sets {changed[0]}, but inline code is never run. "
                        "Say it under #INITVALUES or in the rates, or remove it."
                    )
                if _CALL.search(outline) and (kind == "INIT" or not has_own_rates):
                    statement.refuse(
                        f"{statement.quoted} may change the solution, but inline code is never "
                        "run. Say what it does under #INITVALUES or in the rates, or remove it."
                    )

    def _read_start(self) -> None:
        known: dict[str, Formula] = {}
        depth = 0
        for statement in self._statements("INIT"):
            for name in _targets(_without_brackets(statement.text)):
                self.unread[name] = statement
            if (found := _PLAIN_ASSIGNMENT.match(statement.text)) and not depth:
                name, vocabulary = found[1], Vocabulary(known, self.language)
                with suppress(OwnCodeError, InputError):
                    formula = translate_formula(statement.part(found.end()), vocabulary)
                    value = self.values[name] = constant(self._model.holding(formula.text))
                    known[name] = Formula(f"({value})", None if name in _REAL else formula.integer)
                    del self.unread[name]
            elif re.match(_OPENS_BLOCK[self.language], statement.text):
                depth += 1
            elif _CLOSES_BLOCK.match(statement.text):
                depth = max(depth - 1, 0)
            for name in self.unread.keys() & known.keys():
                del known[name], self.values[name]

    def _statements(self, kind: str) -> Iterator[Passage]:
        """In capitals. A brace of C is a statement of its own."""
        pattern = r"#.*|[{}]|[^;{}#]+" if self.language == "C" else "[^;\n]+"
        for block in self._blocks.get(f"{self.language}_{kind}", ()):
            text = re.sub(_SKIPPED[self.language], lambda found: " " * len(found[0]), block.text)
            yield from block._replace(text=text.upper()).pieces(pattern)


def _without_brackets(statement: str) -> str:
    """With nothing inside its outer brackets, so that `C(IND_A) = F(X)` is `C() = F()`."""
    kept, depth = [], 0
    for piece in re.split(r"([][()])", statement):
        if piece in ("(", "["):
            kept.append("" if depth else "()")
            depth += 1
        elif piece in (")", "]"):
            depth = max(depth - 1, 0)
        elif not depth:
            kept.append(piece)
    return "".join(kept)


def _targets(outline: str) -> list[str]:
    """The variables that a statement without the insides of its brackets assigns to."""
    return _TARGET.findall(outline.replace("()", " "))
