"""One problem, one scheme, one step size: the whole path."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import Fault, InputError
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.stepping import Stepping
from mprk_service.integration.trajectory import Trajectory, trace_run
from mprk_service.limits import Limits
from mprk_service.problems.library import library
from mprk_service.reading.document import Document, Source, from_value, load
from mprk_service.reading.field import Field, Place
from mprk_service.schemes.family import Family, Method
from mprk_service.study.grids import number_texts
from mprk_service.study.scheme_entries import member_label
from mprk_service.study.study import Study, read_study

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class SingleRun:
    ensemble: Ensemble
    stepping: Stepping
    problem: str
    scheme: str

    @classmethod
    def of(cls, study: Study, problem: int, family: Family, values: Array, step: int) -> Self:
        entry, start, stop = next(study.problems.parts(problem, problem + 1))
        method = Method(family, family.order or int(values[0]))
        run = Ensemble(entry.problem, entry.parameters(start, stop), method, values[:, None])
        label = member_label(family, number_texts(values))
        return cls(run, study.step_axis.steppings[step], entry.labels(start, stop)[0], label)

    def trace(self) -> Trajectory:
        return trace_run(self.ensemble, self.stepping)


def solve(
    problem: Source,
    scheme: str,
    *,
    steps: int | str | None = None,
    dt: float | str | None = None,
    growth: float | str | None = None,
    rtol: float | str | None = None,
    atol: float | str | None = None,
    max_steps: int | str | None = None,
) -> "xr.DataArray":
    """Integrate one problem with one scheme, in this process.

    `problem` is a library name, a path or a mapping. Give one of `steps`, `dt` and `rtol`.
    Returns a DataArray (t, species). A run in trouble ends at its last good state, warns, and
    says why in the attributes `status` and `message`.
    """
    import xarray as xr

    run = read_single_run(
        problem,
        scheme,
        steps=steps,
        dt=dt,
        growth=growth,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
    )
    path = run.trace()
    if path.message:
        warnings.warn(
            f"{run.scheme} on {run.problem}: {path.message}", RuntimeWarning, stacklevel=2
        )
    return xr.DataArray(
        path.y,
        coords={"t": path.t, "species": list(run.ensemble.problem.species)},
        name="y",
        attrs={
            "problem": run.problem,
            "scheme": run.scheme,
            "status": path.status.name.lower(),
            "message": path.message,
        },
    )


def read_single_run(problem: Source, scheme: str, **stepping: object) -> SingleRun:
    """Read as a study of one run, so that the same checks apply."""
    limits = Limits.from_environment()
    written = _problem_document(problem, limits)
    written.check()
    others = from_value({"schemes": scheme, **stepping}, limits, "study").top.value

    def lines() -> Mapping[Place, int]:
        return {("problems", *place): line for place, line in written.top.lines().items()}

    top = Field({"problems": written.top.value, **others}, limits, "study", lines=lines)
    try:
        study = read_study(Document(top))
    except InputError as error:
        faults = (
            replace(f, field=re.sub("^(problem|scheme)s", r"\1", f.field)) for f in error.faults
        )
        raise InputError(*faults) from None
    for name, size in zip(("problem", "scheme", study.step_axis.name), study.shape, strict=True):
        if size > 1:
            raise InputError(Fault(name, f"gives {size} runs, but solve takes one. Run a study."))
    (member,) = study.schemes.entries
    return SingleRun.of(study, 0, member.family, member.grid.points(0, 1)[:, 0], 0)


def _problem_document(problem: Any, limits: Limits) -> Document:
    if isinstance(problem, str):
        named = problem.split("(")[0].strip().casefold() in library()
        looks_like_file = os.sep in problem or problem.endswith((".yaml", ".yml", ".json"))
        if named or not (looks_like_file or (len(problem) < 200 and Path(problem).is_file())):
            return from_value(problem, limits, "problem")
    return load(problem, limits, "problem")
