"""One problem without a study around it, to be shown."""

from typing import Any

from mprk_service.frontend.formats.catalogue import (
    format_lacking_span,
    format_of_entry,
    unset_parameters,
)
from mprk_service.frontend.network.reader import count_rates
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Faults, Field
from mprk_service.study.axes import AxisReader
from mprk_service.study.problem_drafts import read_drafts
from mprk_service.study.problem_entries import build_entry
from mprk_service.study.signed_species import with_signed

_LONGER_SPAN = [0, 100]
"""Where the user's span is not known, it is better to sign a species too many than too few."""


def read_one_problem(field: Field) -> tuple[dict[str, Any], Problem]:
    """The whole written form of one problem, and the problem itself, for showing it.

    Its time span may be missing, and so may values that a model leaves to the study.
    """
    lacks_span = isinstance(field.value, dict) and not _has_time_span(field)
    if lacks_span:
        field = field.holding(field.value | {"t_span": [0, 1]})
    if unset := unset_parameters(field):
        field = field.holding(
            field.value | {"parameters": (field["parameters"].value or {}) | unset}
        )
    with Faults() as faults:
        drafts = read_drafts(field, AxisReader(), faults)
    if len(drafts) > 1:
        field.refuse(f"gives {len(drafts)} problems, but one is needed here.")
    (draft,) = with_signed(drafts)
    if lacks_span and draft.source.finds_signed:
        (draft,) = with_signed([draft.overriding("t_span", _LONGER_SPAN)])
    entry = build_entry(draft)
    entry.check()
    written = entry.field.value
    if written.get("variants"):
        written = written | {"parameters": entry.source.declared_parameters()}
    if unset:
        written = written | {"parameters": written["parameters"] | dict.fromkeys(unset)}
    return {k: v for k, v in written.items() if k != "t_span" or not lacks_span}, entry.problem


def _has_time_span(field: Field) -> bool:
    if "t_span" not in field and isinstance(field["file"].value, dict):
        return _has_time_span(field["file"])
    if format_of_entry(field):
        return not format_lacking_span(field)
    return "t_span" in field or not count_rates(field)  # one without rates is from the library
