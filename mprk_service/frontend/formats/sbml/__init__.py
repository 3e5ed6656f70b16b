"""SBML models, translated to the problem that a user could have typed."""

from typing import Any

from mprk_service.reading.field import Field


def translate(field: Field, entry: Field | None = None) -> dict[str, Any]:
    """The written form, without `t_span`, of the model whose XML `field` holds.

    `entry` is the study's problem. Its overrides are not applied here, but the result is one in
    which initial assignments and volumes follow them.
    """
    from mprk_service.frontend.formats.sbml.translation import written_form  # libsbml loads slowly

    return written_form(field, entry or field.holding({}))
