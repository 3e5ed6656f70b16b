"""Read a study as `tune` does, and make the ordinary studies that the search runs."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import InputError
from mprk_service.frontend.named_files import load_whole
from mprk_service.limits import Limits
from mprk_service.ranking.conditions import Condition, read_conditions
from mprk_service.reading.document import Source
from mprk_service.reading.field import Field, each
from mprk_service.results.variables import STABILITY
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.reader import is_own
from mprk_service.study.axes import AxisReader, whole_number
from mprk_service.study.grids import number_texts
from mprk_service.study.ranges import SAMPLING_KEYS, Range, is_range, read_range
from mprk_service.study.scheme_entries import family_and_parameters, member_label
from mprk_service.study.study import Study, accepted_study, read_study
from mprk_service.tuning.holdout import Split, split

BASELINE = "MPRK43II(0.5)"
"""The scheme that a tuned member is compared with."""
SURVEY = 256
"""How many feasible members the first generation has, unless the study says."""
CANDIDATES = 2**14
"""Points of the ranges among which feasible members are looked for."""
_RELATIVE = ("error_ratio", "worst_ratio")


@dataclass(frozen=True)
class Request:
    top: Field
    """The whole study, as it is written."""
    entry: Field
    """Its scheme entry with the ranges."""
    family: Family
    spans: list[Range | float]
    """Each parameter's range, or its fixed value."""
    survey: int
    """Feasible members in the first generation."""
    seed: int
    conditions: list[Condition]
    problems: Split
    others: list[Any]
    """The other schemes, as they are written."""

    @property
    def ranges(self) -> dict[str, Range]:
        spans = zip(self.family.parameters, self.spans, strict=True)
        return {name: span for name, span in spans if isinstance(span, Range)}

    def members(self, fractions: Array) -> Array:
        """From fractions of the ranges, as (ranges, members), to (parameters, members)."""
        rows, count = iter(fractions), fractions.shape[1]
        return np.array(
            [
                _rounded(s, next(rows)) if isinstance(s, Range) else np.full(count, s)
                for s in self.spans
            ]
        )

    def label(self, member: Array) -> str:
        return member_label(self.family, number_texts(member))

    def generation(self, members: Array) -> Study:
        """The study that runs these members, as (parameters, members), and then the baseline."""
        schemes = [self._written(members[:, 0]), *map(self.label, members.T[1:]), BASELINE]
        return self._study(self.problems.searched, schemes, analyses=[])

    def final(self, winner: Array) -> Study:
        """The study of the winner, the baseline and the study's other schemes, on all problems."""
        schemes = [self._written(winner), BASELINE, *self.others]
        return self._study(self.problems.all_problems, schemes, self.top["analyses"].value)

    def _written(self, member: Array) -> object:
        """A member as a scheme entry, with its family's definition if that is the user's."""
        written = (field.value for field in self.top["schemes"].entries())
        for own in (w for w in written if is_own(w) and str(w["name"]).strip() == self.family.name):
            values = dict(zip(own["parameters"], member.tolist(), strict=True))
            return {k: v for k, v in own.items() if k not in SAMPLING_KEYS} | {"parameters": values}
        return self.label(member)

    def _study(self, problems: list[Any], schemes: Sequence[object], analyses: object) -> Study:
        if any(condition.column in STABILITY for condition in self.conditions):
            analyses = ["stability"]
        value = {
            k: v for k, v in self.top.value.items() if k not in ("holdout", "require", "analyses")
        }
        value |= {"problems": problems, "schemes": schemes}
        return accepted_study(json.dumps(value | ({"analyses": analyses} if analyses else {})))


def read_request(source: Source) -> Request:
    """Checks a study for tuning: it must have exactly one family with ranges."""
    document = load_whole(source, Limits.from_environment(), "study")
    top = document.top
    written = top["schemes"].entries() if "schemes" in top else []
    ranged = [field for field in written if _has_range(field)]
    sampled = _sampled(top, written, ranged)
    study = read_study(replace(document, top=sampled))
    if len(ranged) != 1:
        (ranged[1] if ranged else top["schemes"]).refuse(
            f"tune needs one family with ranges, not {len(ranged)}. "
            "For example: {family: MPRK43II, gamma: {uniform: [3/8, 3/4]}}"
        )
    (entry,) = ranged
    if not study.reference:
        top["reference"].refuse("must be true here: tune compares errors.")
    family, parameters = family_and_parameters(entry, study.families)
    return Request(
        top=top,
        entry=entry,
        family=family,
        spans=each(_span, parameters),
        survey=whole_number(entry["samples"]) if "samples" in entry else SURVEY,
        seed=whole_number(entry["seed"]) if "seed" in entry else 0,
        conditions=_conditions(top["require"]),
        problems=split(sampled, study),
        others=[field.value for field in written if field is not entry],
    )


def _has_range(entry: Field) -> bool:
    holder = entry["parameters"] if is_own(entry.value) else entry
    return isinstance(holder.value, dict) and any(map(is_range, holder.mapping().values()))


def _sampled(top: Field, written: list[Field], ranged: list[Field]) -> Field:
    """An ordinary study, of about the search's size, so that its checks and limits apply."""
    if not ranged:
        return top
    values = [
        field.value | {"samples": 8 * SURVEY}
        if field in ranged and "samples" not in field
        else field.value
        for field in written
    ]
    schemes = values if isinstance(top["schemes"].value, list) else values[0]
    return top.holding(top.value | {"schemes": schemes})


def _span(field: Field) -> Range | float:
    if is_range(field):
        return read_range(field)
    values = AxisReader()(field)
    if len(values) > 1:
        field.refuse("must be one value, or a range such as {uniform: [0.5, 2]}, for tune.")
    return float(values[0])


def _rounded(span: Range, fractions: Array) -> Array:
    """The values at these fractions, to a millionth of the range, so that labels can be read."""
    digits = 6 + math.floor(math.log10(max(-span.low, span.high) / (span.high - span.low)) + 0.31)
    values = [float(f"{value:.{digits}g}") for value in span.at(fractions)]
    short: Array = np.clip(values, span.low, span.high) + 0.0
    return short


def _conditions(require: Field) -> list[Condition]:
    any_result = xr.Dataset(dict.fromkeys(("operations", *STABILITY), 0))

    def read(field: Field) -> list[Condition]:
        text = field.text()
        try:
            found = read_conditions(any_result, text)
        except InputError as error:
            raise InputError(*(field.fault(fault.message) for fault in error.faults)) from None
        for name in (condition.column for condition in found if condition.column in _RELATIVE):
            field.refuse(f"{name} depends on the other members, which change. Require error.")
        return found

    fields = require.entries() if require.value else []
    return [condition for found in each(read, fields) for condition in found]
