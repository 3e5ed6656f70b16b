"""From a KPP mechanism to a problem's written form."""

import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from itertools import count
from typing import Any, NamedTuple

from mprk_service.errors import InputError, shown
from mprk_service.frontend.formats.kpp import rate_laws
from mprk_service.frontend.formats.kpp.formulas import (
    Formula,
    OwnCodeError,
    Vocabulary,
    translate_formula,
)
from mprk_service.frontend.formats.kpp.inline import InlineCode
from mprk_service.frontend.formats.kpp.mechanism import Amounts, Equation, Mechanism
from mprk_service.reading.field import MOST_FAULTS, Faults, Field

_RESERVED = ("t", "and", "or", "not")
_NO_ATOMS = ("IGNORE", "CANCEL")
_ROOM_TEMPERATURE = 298.15


class _Unset(NamedTuple):
    """A parameter to which the mechanism gives no value."""

    stand_in: float
    reason: str


def translate(model: Field, entry: Field) -> dict[str, Any]:
    """The written form of the mechanism whose text `model` holds.

    `entry` is the study's problem. Its overrides are not applied here, but it must give what the
    mechanism leaves open, and the result is one in which initial values follow its CFACTOR.
    """
    given = entry["parameters"].mapping()
    translation = _Translation(model, given)
    faults = [
        entry["parameters"].fault(f"{name} needs a value: {unset.reason}.")
        for name, unset in translation.unset.items()
        if name not in given
    ]
    if not translation.t_span and _speaks_of_time(translation.code) and "t_span" not in entry:
        unread = translation.code.unread.get("TSTART") or translation.code.unread.get("TEND")
        reason = f"{unread.place}: cannot read {unread.quoted}" if unread else "TEND is not set"
        faults.append(entry["t_span"].fault(f"is missing ({reason}). For example: t_span: [0, 10]"))
    if faults:
        raise InputError(*faults[:MOST_FAULTS])
    return translation.written_form()


def stand_ins(model: Field) -> dict[str, float]:
    """A harmless value for each parameter to which the mechanism gives none."""
    return {name: unset.stand_in for name, unset in _Translation(model, ()).unset.items()}


def has_time_span(model: Field) -> bool:
    return _speaks_of_time(InlineCode(Mechanism(model), model))


def _speaks_of_time(code: InlineCode) -> bool:
    """If not, a run may start at 0 and end where the user says."""
    return "TEND" in code.values or "TSTART" in code.unread or bool(code.values.get("TSTART"))


class _Translation:
    """`given` names the parameters that the study overrides."""

    def __init__(self, model: Field, given: Iterable[str]) -> None:
        self._model, self._given = model, set(given)
        self._mechanism = mechanism = Mechanism(model)
        self.code = InlineCode(mechanism, model)
        self._taken = {*_RESERVED, *(species.name for species in mechanism.species.values())}
        self._names = {
            key: self._fresh(species.name) if species.name in _RESERVED else species.name
            for key, species in mechanism.species.items()
        }
        self._variable = {key for key, each in mechanism.species.items() if not each.is_fixed}
        self._temp, self._cfactor, self._sun = map(self._fresh, ("TEMP", "CFACTOR", "SUN"))
        self.unset: dict[str, _Unset] = {}
        self._constants: dict[str, str] = {}
        self._reactions: list[tuple[Equation, str]] = []
        """Those that change something, each with the name of its rate constant."""
        self._read_rates()
        if "TEMP" not in self.code.values and self._uses(self._temp):
            reason = "the rates use it, and no #INLINE block sets it"
            if unread := self.code.unread.get("TEMP"):
                reason = f"{unread.place}: cannot read {unread.quoted}"
            self.unset = {self._temp: _Unset(_ROOM_TEMPERATURE, reason)} | self.unset

    @property
    def t_span(self) -> list[float] | None:
        if "TEND" not in self.code.values or "TSTART" in self.code.unread:
            return None
        return [self.code.values.get("TSTART", 0.0), self.code.values["TEND"]]

    def written_form(self) -> dict[str, Any]:
        if not self._reactions:
            self._model.refuse("has no equation that changes a variable species.")
        values = {key: self._initial_value(key) for key in self._names}
        parameters: dict[str, float | str] = {}
        if "TEMP" in self.code.values or self._temp in self._given | self.unset.keys():
            parameters[self._temp] = self.code.values.get("TEMP", _ROOM_TEMPERATURE)
        parameters[self._cfactor] = self._mechanism.cfactor
        parameters |= {self._names[k]: v for k, v in values.items() if k not in self._variable}
        # Where the study gives a rate constant, it takes the place of the formula.
        overridden = self._given | self.unset.keys()
        parameters |= {name: 0.0 for _, name in self._reactions if name in overridden}
        definitions = {self._sun: rate_laws.SUN} if self._uses(self._sun) else {}
        definitions |= {k: v for k, v in self._constants.items() if k not in parameters}
        form = {
            "name": (self._mechanism.origin.first_file or "").rsplit(".", 1)[0] or "mechanism",
            "parameters": parameters,
            "species": {self._names[k]: v for k, v in values.items() if k in self._variable},
            "definitions": definitions,
            "reactions": self._written_reactions(),
            "invariants": self._balanced_atoms(),
            "t_span": self.t_span,
        }
        return {key: value for key, value in form.items() if value}

    def _fresh(self, name: str) -> str:
        """The name; or if that is taken, the first free one of name_2, name_3 and so on."""
        if name in self._taken:
            name = next(free for n in count(2) if (free := f"{name}_{n}") not in self._taken)
        self._taken.add(name)
        return name

    def _uses(self, name: str) -> bool:
        return bool(re.search(rf"\b{name}\b", " ".join(self._constants.values())))

    def _vocabulary(self) -> Vocabulary:
        names = {"TEMP": self._temp, "CFACTOR": self._cfactor, "SUN": self._sun, "TIME": "t"}
        for key, name in self._names.items():
            own_array = f"VAR(IND_{key})" if key in self._variable else f"FIX(INDF_{key})"
            names |= dict.fromkeys((f"C(IND_{key})", own_array), name)
        formulas = {written: Formula(name) for written, name in names.items()}
        language = self._mechanism.language or self.code.language.replace("MATLAB", "F90")
        return Vocabulary(formulas, language, self.code.own_functions())

    def _read_rates(self) -> None:
        vocabulary = self._vocabulary()
        self._model.limit("flows", len(self._mechanism.equations))
        with Faults() as faults:
            for equation in self._mechanism.equations:
                name, rate = self._fresh(f"k_{equation.label}"), equation.rate
                if changes_something := bool(self._change(equation)):
                    self._reactions.append((equation, name))
                with faults.gather():
                    try:
                        text = translate_formula(rate, vocabulary).text
                        if changes_something:
                            self._constants[name] = text
                    except OwnCodeError as error:
                        if changes_something:
                            reason = f"{rate.place}: its rate uses {shown(error.args[0])}"
                            self.unset[name] = _Unset(0.0, f"{reason}, which is not KPP's own")
            self.code.refuse_changes(has_own_rates=bool(self.unset))

    def _initial_value(self, key: str) -> float | str:
        """A number if it can be, since only then is a fixed species an input of exported code."""
        value = self._mechanism.initial_value(self._mechanism.species[key])
        if value and self._cfactor in self._given:
            return f"{value} * {self._cfactor}"
        return value * self._mechanism.cfactor

    def _change(self, equation: Equation) -> Amounts:
        """Of the variable species, for each unit of the rate."""
        _, reactants, products, _ = equation
        keys = (key for key in reactants | products if key in self._variable)
        zero = Decimal(0)
        return {k: n for k in keys if (n := products.get(k, zero) - reactants.get(k, zero))}

    def _written_reactions(self) -> dict[str, str | list[str]]:
        """Equations with the same sides share an entry, which lists their rates."""
        rates = defaultdict(list)
        for equation, constant in self._reactions:
            left, right = defaultdict(Decimal, equation.reactants), {}
            for key, number in equation.products.items():
                if number > 0:
                    right[key] = number
                else:  # it is used up, but the rate does not depend on it
                    left[key] -= number
            # Fixed species come first, so that their product with the constant is a constant.
            reactants = sorted(equation.reactants.items(), key=lambda r: r[0] in self._variable)
            factors = (self._names[k] + ("" if n == 1 else f"^{_plain(n)}") for k, n in reactants)
            sides = f"{self._sum(left, ' ')} -> {self._sum(right, ' ')}".strip()
            rates[sides].append(" * ".join([constant, *factors]))
        return {sides: same if len(same) > 1 else same[0] for sides, same in rates.items()}

    def _sum(self, amounts: Amounts, times: str) -> str:
        """Of the variable species, sorted so that equal sums are equal texts."""
        return " + ".join(
            self._names[key] if number == 1 else f"{_plain(number)}{times}{self._names[key]}"
            for key, number in sorted(amounts.items())
            if key in self._variable
        )

    def _balanced_atoms(self) -> dict[str, str]:
        """Each atom's total in the variable species, if no reaction changes it."""
        totals: dict[str, Amounts] = defaultdict(lambda: defaultdict(Decimal))
        for key, species in self._mechanism.species.items():
            for atom, number in species.atoms.items():
                if key not in self._variable or atom in _NO_ATOMS:
                    continue
                if atom in ("PLS", "MIN"):
                    totals["charge"][key] += number if atom == "PLS" else -number
                else:
                    totals[atom.capitalize()][key] += number
        changes = [self._change(equation) for equation, _ in self._reactions]
        return {
            atom: self._sum(total, " * ")
            for atom, total in totals.items()
            if any(total.values())
            and not any(sum(total.get(k, 0) * n for k, n in change.items()) for change in changes)
        }


def _plain(number: Decimal) -> str:
    """Without an exponent or trailing zeros."""
    return f"{number.normalize():f}"
