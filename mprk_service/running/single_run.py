"""One problem, one scheme and one step size, read as a study so that its checks apply."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import Fault, InputError
from mprk_service.frontend.formats.catalogue import (
    format_lacking_span,
    format_of_entry,
    unset_parameters,
)
from mprk_service.frontend.named_files import load_problem, only_problem
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.stepping import Stepping
from mprk_service.integration.trajectory import Trajectory, trace_run
from mprk_service.limits import Limits
from mprk_service.properties.order import orders
from mprk_service.reading.document import Document, Source, from_value
from mprk_service.reading.field import Field, Place
from mprk_service.references.reference import reference_values
from mprk_service.schemes.family import Family
from mprk_service.study.axes import AxisReader
from mprk_service.study.grids import number_texts
from mprk_service.study.problem_drafts import from_call
from mprk_service.study.scheme_entries import member_label
from mprk_service.study.scheme_files import scheme_or_file
from mprk_service.study.study import Study, read_study


@dataclass(frozen=True)
class SingleRun:
    ensemble: Ensemble
    stepping: Stepping
    problem: str
    """The variant's label."""
    scheme: str
    """The member's label."""
    times: Array | None = None
    """The times at which to report the state; None for after every step."""
    has_reference: bool = True
    """False if its study says `reference: false`."""

    @classmethod
    def of(cls, study: Study, problem: int, family: Family, values: Array, step: int) -> Self:
        """One run of a study: its variant and step size by index, and a member by its `values`."""
        entry, start, stop = next(study.problems.parts(problem, problem + 1))
        (method,) = family.method(orders(family, values[:, None]).item()).forms(values[:, None])
        run = Ensemble(entry.problem, entry.parameters(start, stop), method, values[:, None])
        label = member_label(family, number_texts(values))
        stepping, variant = study.step_axis.steppings[step], entry.labels(start, stop)[0]
        return cls(run, stepping, variant, label, has_reference=study.reference)

    @property
    def columns(self) -> list[str]:
        """The species, and then what else the problem reports."""
        problem = self.ensemble.problem
        return [*problem.species, *(problem.report.names if problem.report else ())]

    def trace(self) -> Trajectory:
        """Compute the run, and keep its states."""
        return trace_run(self.ensemble, self.stepping, times=self.times)

    def reference_at(self, times: Array) -> Array | None:
        """The reference as (times, species). None if there is no sound one, or none is wanted."""
        if not self.has_reference:
            return None
        return reference_values(self.ensemble.problem, self.ensemble.parameters, times)


def read_single_run(
    problem: Source,
    scheme: object,
    *,
    parameters: Mapping[str, Any] | None = None,
    t_end: float | str | None = None,
    times: object = None,
    unset_as_nan: bool = False,
    **stepping: object,
) -> SingleRun:
    """The checked run for the arguments of `solve`. Arguments that give several are refused.

    `stepping` holds a study's keys for the step size: steps, dt or rtol, and their companions.
    With `unset_as_nan`, a parameter that a model leaves open is NaN, where else it is refused.
    """
    limits = Limits.from_environment()
    written = _problem_field(problem, limits)
    asked = from_value(
        {"times": times, "parameters": parameters, "t_end": t_end}, limits, "solve"
    ).top
    reported = np.sort(AxisReader()(asked["times"])) if "times" in asked else None
    others = from_value(
        {"schemes": scheme_or_file(scheme, limits), **stepping}, limits, "study"
    ).top.value
    spanless_format = format_lacking_span(written)
    overrides = {"parameters": asked["parameters"].value} if parameters else {}
    unset = (
        unset_parameters(written.holding({"file": written.value} | overrides))
        if unset_as_nan
        else {}
    )
    if unset:
        overrides["parameters"] = overrides.get("parameters", {}) | unset
    if "t_end" in asked:
        start = 0.0 if spanless_format else _start_time(written, overrides, limits)
        overrides["t_span"] = [start, asked["t_end"].value]
    elif spanless_format:
        if reported is None:
            a_file = f"{spanless_format.article} {spanless_format.name} file"
            message = f"is missing: {a_file} has no time span. Give the end, as in --t-end 100."
            raise InputError(Fault("t_end", message))
        overrides["t_span"] = [0, reported[-1]]

    study = _read_as_study(written, overrides, others, limits)
    _refuse_sweeps(study)
    (member,) = study.schemes.entries
    run = SingleRun.of(study, 0, member.family, member.grid.points(0, 1)[:, 0], 0)
    start, end = run.ensemble.problem.t_span
    if reported is not None and not start <= reported[0] <= reported[-1] <= end:
        outside = reported[0] if reported[0] < start else reported[-1]
        asked["times"].refuse(
            f"holds {outside:g}, outside the time span from {start:g} to {end:g}."
        )
    if unset:  # the label would show the stand-ins
        run = replace(
            run, ensemble=_with_nan(run.ensemble, unset), problem=study.problems.entries[0].name
        )
    return replace(run, times=reported)


def _with_nan(run: Ensemble, names: Container[str]) -> Ensemble:
    is_named = np.array([name in names for name in run.problem.parameters])
    return replace(run, parameters=np.where(is_named[:, None], np.nan, run.parameters))


def _refuse_sweeps(study: Study) -> None:
    for name, size in zip(("problem", "scheme", study.step_axis.name), study.shape, strict=True):
        if size > 1:
            advice = {
                "problem": "Pick one with --set NAME=VALUE, or run",
                "scheme": "Give one value for each parameter, or run",
            }.get(name, "Run")
            raise InputError(
                Fault(name, f"gives {size} runs, but one is needed here. {advice} a study.")
            )


def _start_time(written: Field, overrides: Mapping[str, Any], limits: Limits) -> float:
    """The start of the problem's own time span; 0 if it has none."""
    if "species" in written and "t_span" not in written and not format_of_entry(written):
        return 0.0
    study = _read_as_study(written, overrides, {"schemes": "MPE", "steps": 1}, limits)
    return study.problems.entries[0].problem.t_span[0]


def _read_as_study(
    written: Field, overrides: Mapping[str, Any], others: Mapping[str, Any], limits: Limits
) -> Study:
    value = written.value
    if overrides:
        value = {
            "file": value if isinstance(value, dict) else from_call(written).value,
            **overrides,
        }

    def lines() -> Mapping[Place, int]:
        return written.lines_moved_to(("problems", "file") if overrides else ("problems",))

    try:
        return read_study(
            Document(Field({"problems": value, **others}, limits, "study", lines=lines))
        )
    except InputError as error:
        # The caller wrote a problem and a scheme, and knows nothing of the study around them.
        study_keys = r"^(problem|scheme)s(\.file)?" if overrides else "^(problem|scheme)s"
        raise InputError(
            *(replace(f, field=re.sub(study_keys, r"\1", f.field)) for f in error.faults)
        ) from None


def _problem_field(problem: Source, limits: Limits) -> Field:
    document = load_problem(problem, limits)
    document.check()
    return only_problem(document.top)
