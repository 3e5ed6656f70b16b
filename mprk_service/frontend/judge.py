"""A problem's `judge`: the species that its errors look at, and the size that does not matter."""

from mprk_service.frontend.expressions.parser import constant
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.model.problem import Judge
from mprk_service.reading.field import Field


def read_judge(field: Field, scope: Scope) -> Judge:
    field.mapping("{species: [A, B], floor: 1e-9}")
    if field.value is None:
        return Judge()
    field.allow_keys(("species", "floor"))
    floor = constant(field["floor"]) if "floor" in field else 0.0
    if floor < 0:
        field["floor"].refuse(f"must not be negative, but is {floor:g}.")
    if "species" not in field:
        return Judge(floor=floor)
    return Judge(scope.species_listed(field["species"]), floor)
