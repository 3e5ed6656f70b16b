"""Small SBML files, written from a few words."""

import re

import libsbml

from mprk_service.frontend.formats.sbml import translate
from mprk_service.limits import Limits
from mprk_service.reading.field import Field

_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(name, *content, **attributes):
    spelt = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items()}
    listed = "".join(f' {key}="{value}"' for key, value in spelt.items() if value is not None)
    return f"<{name}{listed}>{''.join(content)}</{name}>"


def math(formula):
    """From libsbml's infix form, or from MathML without its <math>. None is a missing formula."""
    if formula is None:
        return ""
    if str(formula).startswith("<"):
        return tag("math", formula, xmlns="http://www.w3.org/1998/Math/MathML")
    tree = libsbml.parseL3Formula(str(formula))
    assert tree, libsbml.getLastParseL3Error()
    return re.sub(r"<\?xml.*?>|\n *(?=<)|\n$", "", libsbml.writeMathMLToString(tree))


def listed(name, items):
    return tag(f"listOf{name}", "\n", *(f"{item}\n" for item in items)) if items else ""


def sbml(*elements, root="", **attributes):
    """Level 3 Version 2, one element to a line. There is always a compartment `cell` of size 1."""
    lists = {name: [] for name in _LISTS.values()}
    for element in (compartment("cell", 1), *elements):
        lists[_LISTS[re.match(r"<(\w+)", element)[1]]].append(element)
    model = tag("model", *(listed(*pair) for pair in lists.items()), id="m", **attributes)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<sbml level="3" version="2" '
        f'xmlns="http://www.sbml.org/sbml/level3/version2/core" {root}>\n{model}\n</sbml>\n'
    )


def compartment(name, size, constant=True, **more):
    return tag("compartment", id=name, size=size, constant=constant, **more)


def species(name, value=None, inside="cell", *, amounts=False, boundary=False, **more):
    flags = {"hasOnlySubstanceUnits": amounts, "boundaryCondition": boundary, "constant": False}
    return tag("species", id=name, compartment=inside, initialConcentration=value, **flags | more)


def parameter(name, value=None, constant=False):
    return tag("parameter", id=name, value=value, constant=constant)


def function(name, formula):
    return tag("functionDefinition", math(formula), id=name)


def initially(name, formula):
    return tag("initialAssignment", math(formula), symbol=name)


def rule(name, formula):
    return tag("assignmentRule", math(formula), variable=name)


def rate_rule(name, formula):
    return tag("rateRule", math(formula), variable=name)


def reaction(name, sides, law, **local):
    """A stoichiometry is a number, or a name that becomes the id of its reference."""

    def reference(text):
        *count, target = text.split()
        count = count[0] if count else "1"
        given = {"id": count} if count.isidentifier() else {"stoichiometry": count}
        return tag("speciesReference", species=target, constant=False, **given)

    left, right = ([reference(e) for e in s.split(" + ") if e.strip()] for s in sides.split("->"))
    own = [tag("localParameter", id=key, value=value) for key, value in local.items()]
    law = tag("kineticLaw", math(law), listed("LocalParameters", own))
    ends = listed("Reactants", left), listed("Products", right)
    return tag("reaction", *ends, law, id=name, reversible=False)


def event(trigger, values, *, delay=None, priority=None, held=True, armed=False, persistent=True):
    parts = [
        tag("trigger", math(trigger), initialValue=not armed, persistent=persistent),
        *(tag(k, math(v)) for k, v in {"delay": delay, "priority": priority}.items() if v),
        listed(
            "EventAssignments",
            [tag("eventAssignment", math(v), variable=k) for k, v in values.items()],
        ),
    ]
    return tag("event", *parts, useValuesFromTriggerTime=held)


def translated(text, **overrides):
    field = Field(text, Limits(), "sbml")
    return translate(field, field.holding(overrides))


def chain(length):
    """Species that turn into their neighbours, with a rule and an initial assignment for each."""
    elements = []
    for i in range(length):
        elements += [species(f"S{i}"), initially(f"S{i}", f"S{i - 1} * 0.999" if i else 1)]
        elements += [parameter(f"sum{i}"), rule(f"sum{i}", f"S{i} + sum{i - 1}" if i else "S0")]
        if i:
            law = f"cell * saturating(k * S{i - 1} - S{i}, S{i - 1} + S{i})"
            elements.append(reaction(f"R{i}", f"S{i - 1} -> S{i}", law, k=2))
    return sbml(function("saturating", "lambda(x, y, x / (1 + y))"), *elements)
