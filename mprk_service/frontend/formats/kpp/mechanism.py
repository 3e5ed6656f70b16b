"""What a KPP text declares: species, equations, initial values and inline code."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.tables import NOT_OPENED
from mprk_service.frontend.formats.kpp.files import STOCK_ATOMS, is_text
from mprk_service.frontend.formats.kpp.sections import Origin, Passage, Section, sections
from mprk_service.reading.field import Faults, Field

Amounts: TypeAlias = dict[str, Decimal]
"""By the name of a species or an atom, in capitals."""

LANGUAGES = {"FORTRAN90": "F90", "FORTRAN77": "F77", "FORTRAN": "F77", "C": "C", "MATLAB": "MATLAB"}
"""By their name after #LANGUAGE, each with the start of its inline blocks' kinds."""
_SETTINGS = (
    *("AUTOREDUCE", "DECLARE", "DOUBLE", "DRIVER", "DUMMYINDEX", "EQNTAGS", "FLUX", "FUNCTION"),
    *("GRAPH", "HESSIAN", "INITIALIZE", "INTEGRATOR", "INTFILE", "JACOBIAN", "MEX", "MINVERSION"),
    *("REORDER", "RETURNRATES", "RUN", "SPARSEDATA", "STOICMAT", "UPPERCASE", "UPPERCASEF90"),
    *("XGRID", "YGRID", "ZGRID", "CHECK", "CHECKALL", "LOOKAT", "LOOKATALL", "MONITOR", "USES"),
    *("TRANSPORT", "TRANSPORTALL", "WRITE_ATM", "WRITE_MAT", "WRITE_OPT", "WRITE_SPC", "ATOMS"),
)
"""Commands that shape the code which KPP generates, and leave the solution as it is."""
_NOTHING = ("HV", "PROD")
_GROUPS = {"VAR_SPEC": (False,), "FIX_SPEC": (True,), "ALL_SPEC": (False, True)}
"""The species that each stands for, by whether they are fixed."""
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_DECIMAL = r"(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})"
# KPP takes an exponent where it can, but 2E2 may also be two of the species E2.
_TERMS = [
    re.compile(rf"\s*(?:([-+])\s*)?(?:({number})\s*(?:\*\s*)?)?({_NAME})\s*")
    for number in (rf"{_DECIMAL}(?:[eE][-+]?[0-9]{{1,2}})?", _DECIMAL)
]
_EQUATION = re.compile(r"(?:<([^<>]*)>)?([^=:<>]*)=([^=:<>]*):(.*)", re.DOTALL)
_VALUE = re.compile(rf"({_NAME})\s*=\s*([-+]?{_DECIMAL}(?:[eEdD][-+]?[0-9]+)?)(?:_\w+)?")


@dataclass
class Species:
    name: str
    """As its declaration spells it."""
    is_fixed: bool
    atoms: Amounts = field(default_factory=dict)
    value: float | None = None


class Equation(NamedTuple):
    label: str
    """Its number, if it has no label."""
    reactants: Amounts
    products: Amounts
    rate: Passage


class Mechanism:
    """Reads the text that `model` holds. The faults of all its statements are raised together."""

    def __init__(self, model: Field) -> None:
        self.species: dict[str, Species] = {}
        self.equations: list[Equation] = []
        self.cfactor = 1.0
        self.language: str | None = None
        self.code: dict[str, list[Passage]] = defaultdict(list)
        """The inline blocks, by their kind, such as F90_INIT."""
        self._defaults = {False: 0.0, True: 0.0}
        self._families: dict[str, Amounts] = {}
        if not is_text(model.text()):
            model.refuse(NOT_OPENED)
        text = re.sub("\r\n?", "\n", model.value.lstrip("\ufeff"))
        self.origin = Origin(text, model.fault)
        with Faults() as faults:
            for section in sections(self.origin):
                with faults.gather():
                    self._read(section, faults)
        if not self.equations:
            model.refuse("has no #EQUATIONS. Name the file that includes all parts, often a .def.")
        self._count_families()

    def initial_value(self, species: Species) -> float:
        """Before it is multiplied by CFACTOR."""
        return self._defaults[species.is_fixed] if species.value is None else species.value

    def _read(self, section: Section, faults: Faults) -> None:
        command, head, body = section
        readers = {
            "DEFVAR": lambda statement: self._declare(statement, is_fixed=False),
            "DEFFIX": lambda statement: self._declare(statement, is_fixed=True),
            "SETVAR": lambda statement: self._set(statement, is_fixed=False),
            "SETFIX": lambda statement: self._set(statement, is_fixed=True),
            "INITVALUES": self._assign,
            "EQUATIONS": self._add_equation,
            "FAMILIES": self._add_family,
        }
        word = next(body.pieces(r"[^\s;]+"), head)
        # Radicals are variable species, in early versions.
        if read := readers.get(command.replace("RAD", "VAR")):
            for statement in body.statements():
                with faults.gather():
                    read(statement)
            return
        if command == "INLINE":
            after_kind = word.start + len(word.text)
            code = Passage(body.text[after_kind - body.start :], after_kind, self.origin)
            self.code[word.text.upper()].append(code)
            return
        if command in ("LANGUAGE", "USE"):
            self.language = LANGUAGES.get(word.text.upper()) or word.refuse(
                f"unknown language {word.quoted}. {suggest(word.text, LANGUAGES)}"
            )
        elif command in ("INCLUDE", "MODEL"):
            if word.text not in STOCK_ATOMS:
                head.refuse(
                    f"{word.quoted} is not in place, and a text opens no file. Name the "
                    "mechanism's file, or in the page open it together with all that it includes."
                )
        elif command in ("STOCHASTIC", "LUMP"):
            if word.text.upper() != "OFF":
                head.refuse(f"#{command} is not supported.")
        elif command and command not in _SETTINGS:
            hint = suggest(command, [*readers, "INCLUDE", "INLINE", *_SETTINGS])
            head.refuse(f"unknown command {head.quoted}. {hint}")
        for stray in body.pieces("[^;\n]+"):
            if "=" in stray.text:
                stray.refuse(f"{stray.quoted} needs a command before it, such as #EQUATIONS.")

    def _declare(self, statement: Passage, *, is_fixed: bool) -> None:
        name, equals, _ = statement.text.partition("=")
        if not re.fullmatch(_NAME, name.strip()):
            statement.refuse(f"{statement.quoted} must declare a species, as in NO2 = N + 2O;.")
        if name.strip().upper() in self.species:
            statement.refuse(f"{shown(name.strip())} is declared twice. Letter case is ignored.")
        if name.strip().upper() not in _NOTHING:
            species = self.species[name.strip().upper()] = Species(name.strip(), is_fixed)
            species.atoms = self._sum(statement.part(len(name + equals)), of_species=False)

    def _set(self, statement: Passage, *, is_fixed: bool) -> None:
        if group := _GROUPS.get(statement.text.upper()):
            chosen = [species for species in self.species.values() if species.is_fixed in group]
        else:
            chosen = [self._known(statement)]
        for species in chosen:
            species.is_fixed = is_fixed

    def _assign(self, statement: Passage) -> None:
        if not (found := _VALUE.fullmatch(statement.text)):
            statement.refuse(f"{statement.quoted} must give one number, as in NO = 1.5e-3;.")
        name, value = found[1].upper(), float(found[2].lower().replace("d", "e"))
        if not math.isfinite(value):
            statement.refuse(f"{shown(found[2])} is too large.")
        if name == "CFACTOR":
            self.cfactor = value
        elif name in _GROUPS:
            self._defaults |= dict.fromkeys(_GROUPS[name], value)
        else:
            self._known(statement.part(*found.span(1))).value = value

    def _add_equation(self, statement: Passage) -> None:
        if not (found := _EQUATION.fullmatch(statement.text)):
            statement.refuse(f"{statement.quoted} must be an equation, as in <R1> A + B = C : k;.")
        left, right, rate = (statement.part(*found.span(group)) for group in (2, 3, 4))
        reactants = self._sum(left)
        if any(number < 0 for number in reactants.values()):
            left.refuse("a reactant cannot have a negative coefficient.")
        label = re.sub("[^A-Za-z0-9]+", "_", (found[1] or "").strip())
        number = str(len(self.equations) + 1)
        self.equations.append(Equation(label or number, reactants, self._sum(right), rate))

    def _add_family(self, statement: Passage) -> None:
        if not (found := re.match(rf"((?=[PL]){_NAME})\s*:", statement.text)):
            statement.refuse(f"{statement.quoted} must be a family, as in POx : O3 + O; or LOx.")
        if found[1].upper() in map(str.upper, self._families):
            statement.refuse(f"the family {shown(found[1])} is declared twice.")
        self._families[found[1]] = self._sum(statement.part(found.end()))

    def _count_families(self) -> None:
        """A family is a species that adds up its members' net production (P) or net loss (L)."""
        for name, members in self._families.items():
            for _, reactants, products, _ in self.equations:
                gain = sum(
                    weight * (max(products.get(member, 0), 0) - reactants.get(member, 0))
                    for member, weight in members.items()
                )
                if (counted := gain if name.startswith("P") else -gain) > 0:
                    self.species.setdefault(name.upper(), Species(name, is_fixed=False))
                    products[name.upper()] = Decimal(counted)

    def _known(self, name: Passage) -> Species:
        if name.text.upper() not in self.species:
            hint = suggest(name.text, (species.name for species in self.species.values()))
            if not self.species:
                hint = "Name the file that includes all parts, often a .def."
            name.refuse(f"{name.quoted} is not declared under #DEFVAR or #DEFFIX. {hint}")
        return self.species[name.text.upper()]

    def _sum(self, side: Passage, *, of_species: bool = True) -> Amounts:
        """The coefficients in a sum such as `2 NO2 + hv - 0.5 PAR`, or in one of atoms."""
        amounts: Amounts = defaultdict(Decimal)
        position = 0
        while position < len(side.text):
            readings = [found for term in _TERMS if (found := term.match(side.text, position))]
            if not readings or (position and not readings[0][1]):
                rest = side.part(position)
                rest.refuse(
                    f"cannot read {rest.quoted}. A sum such as A + 0.5 B belongs here. "
                    "Is a + or a ; missing before it?"
                )
            term = next((t for t in readings if t[3].upper() in self.species), readings[0])
            name, position = term[3].upper(), term.end()
            if name not in _NOTHING:
                if of_species:
                    self._known(side.part(*term.span(3)))
                amounts[name] += Decimal((term[1] or "") + (term[2] or "1"))
        return {name: number for name, number in amounts.items() if number}
