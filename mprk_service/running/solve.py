"""Solve one problem with one scheme, and check the answer."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from mprk_service.integration.stepping import Adaptive
from mprk_service.integration.trajectory import Trajectory
from mprk_service.reading.document import Source
from mprk_service.running.invariant_doubts import invariant_doubts
from mprk_service.running.single_run import SingleRun, read_single_run
from mprk_service.running.verification import turns_negative, verify

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["checked_trace", "read_single_run", "solve"]
_IN_VAIN = 200_000  # steps that a run gets although its true solution turns negative


def checked_trace(run: SingleRun, *, check: bool) -> Trajectory:
    """The path, with every reason to doubt it in its message."""
    doubt, stepping = turns_negative(run.ensemble) if check else None, run.stepping
    if doubt and isinstance(stepping, Adaptive):  # its steps may shrink without end there
        run = replace(run, stepping=replace(stepping, max_steps=min(stepping.max_steps, _IN_VAIN)))
    path = run.trace()
    if check and not doubt:
        doubt = verify(run.ensemble, stepping, path)
    if doubt and any(told.kind is doubt.kind for told in path.diagnostics):
        doubt = None
    doubts = *invariant_doubts(run.ensemble), *([doubt] if doubt else [])
    return replace(path, diagnostics=(*doubts, *path.diagnostics))


def solve(
    problem: Source,
    scheme: Source,
    *,
    steps: int | str | None = None,
    dt: float | str | None = None,
    growth: float | str | None = None,
    rtol: float | str | None = None,
    atol: float | str | Mapping[str, float | str] | None = None,
    max_steps: int | str | None = None,
    max_step: float | str | None = None,
    times: Iterable[float] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    t_end: float | str | None = None,
    check: bool = True,
) -> "xr.DataArray":
    """Integrate one problem with one scheme, in this process.

    `problem` is a library name, a path or a mapping; `parameters` and `t_end` override its own.
    `scheme` is a label, or a family's `stages` as a mapping or a path.
    Give one of `steps`, `dt` and `rtol`. Returns a DataArray (t, species), with every step or only
    the `times`. A run in trouble ends at its last good state, as the attribute `status` says.

    With `check`, the answer is held against a reference. Any reason to doubt it, or to end early,
    is a warning and stands in the attribute `message`.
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
        max_step=max_step,
        times=times,
        parameters=parameters,
        t_end=t_end,
    )
    path = checked_trace(run, check=check)
    if path.message:
        warnings.warn(
            f"{run.scheme} on {run.problem}: {path.message}", RuntimeWarning, stacklevel=2
        )
    return xr.DataArray(
        path.table,
        coords={"t": path.t, "species": run.columns},
        name="y",
        attrs={
            "problem": run.problem,
            "scheme": run.scheme,
            "status": path.status.name.lower(),
            "message": path.message,
        },
    )
