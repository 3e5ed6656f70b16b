"""Export a scheme on a problem, as one step or a whole solver, to a source file; or say why not."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from mprk_service.arithmetic.vector import Vector, minimum, where
from mprk_service.errors import Fault, InputError, shown
from mprk_service.export.c import C
from mprk_service.export.event_words import events_in_words
from mprk_service.export.fortran import Fortran
from mprk_service.export.header import header
from mprk_service.export.language import NO_FRAME, Language, Procedure, Variable
from mprk_service.export.listing import Listing
from mprk_service.export.outline import MOST_UNROLLED, Call, Node, outline_of
from mprk_service.export.pinned import has_other_coefficients
from mprk_service.export.python import Python
from mprk_service.export.solver.procedures import Solver
from mprk_service.integration.ensemble import Ensemble, step_cost, take_step
from mprk_service.integration.rate_watch import lowest_rate, step_status
from mprk_service.limits import Limits
from mprk_service.model.signed import least_unsigned
from mprk_service.properties.order import generic_problem
from mprk_service.reading.document import Source
from mprk_service.running.single_run import SingleRun, read_single_run
from mprk_service.schemes.linear.jacobian import jacobian_pattern
from mprk_service.schemes.linear.lu import links
from mprk_service.schemes.linear.ordering import pivots
from mprk_service.schemes.linear.stage import both_ways

LANGUAGES: dict[str, type[Language]] = {"c": C, "f90": Fortran, "py": Python}
"""By the ending of their files."""
_NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,49}")  # with its ending, within Fortran's 63 characters


def read_run(problem: Source, scheme: object, parameters: Mapping[str, Any]) -> SingleRun:
    """Read the run to export as `solve` would, but it needs no time span or unset values."""
    read = partial(
        read_single_run, problem, scheme, parameters=parameters, steps=1, unset_as_nan=True
    )
    try:
        return read()
    except InputError as error:
        if not _concerns_time_span(error):
            raise
        as_written = error
    try:
        return read(t_end=1)  # which stands in for a missing span, but mends no wrong one
    except InputError as error:
        raise (as_written if _concerns_time_span(error) else error) from None


def _concerns_time_span(error: InputError) -> bool:
    return any(fault.field.endswith(("t_end", "t_span")) for fault in error.faults)


def export(
    run: SingleRun,
    ending: str,
    name: str = "mprk",
    *,
    without_events: bool = False,
    solver: bool = False,
) -> str:
    """The text of a file with `name`_defaults, and `name`_step or else `name`_solve.

    `ending` is a key of LANGUAGES.
    """
    _check(run, name, without_events=without_events)
    _check_linear_solve(run.ensemble)
    problem = run.ensemble.problem
    parameters = Variable("parameters", len(problem.parameters))
    y = Variable("y", len(problem.species), written=True)
    if solver:
        recorded = Solver(run.ensemble)
        _check_length(recorded.nodes)
        listing, frame = recorded.listing(ending, name)
    else:
        arguments = [Variable("t"), Variable("dt"), parameters, y]
        listing, frame = _step_listing(run.ensemble, ending, name, arguments), NO_FRAME

    defaults, written = [], [parameters._replace(written=True), y]
    for variable in written:
        if values := run.ensemble.start[variable.name][:, 0].tolist():
            defaults += listing.copy(variable.name, listing.array(values), len(values))
    listing.procedures.append(Procedure(f"{name}_defaults", written, [], defaults, public=True))
    comment = header(run, name, listing, solver=solver)
    lines = listing.language.file(name, comment, listing.arrays, listing.procedures, frame)
    return "\n".join(lines).rstrip() + "\n"


def _step_listing(run: Ensemble, ending: str, name: str, arguments: list[Variable]) -> Listing:
    sizes = {v.name: 1 if v.size is None else v.size for v in arguments}
    outline = outline_of(partial(_checked_step, run), sizes)
    _check_length(outline.nodes.values())
    # A stiff LU magnifies round-off, so it must round as the kernel does. Elsewhere speed wins.
    language = LANGUAGES[ending]
    too_dear = language.calls_fma and outline.operations > MOST_UNROLLED
    listing = Listing(language(fused=run.method.family.linearises and not too_dear))
    titles = {outline.lowered(run.problem.rates): "rates"}
    listing.add_step(f"{name}_step", arguments, outline, titles)
    return listing


def _check_length(nodes: Iterable[Node]) -> None:
    routines = {node.what.routine for node in nodes if isinstance(node.what, Call)}
    length = sum(len(routine.code) for routine in routines)
    Limits.from_environment().check("export_operations", length, "problem")


def _check_linear_solve(run: Ensemble) -> None:
    """Refuse a solve that is too long by itself. Counting takes far less than recording it."""
    problem, family = run.problem, run.method.family
    if family.linearises:
        pattern = links(jacobian_pattern(problem))
    elif step_cost(generic_problem(), run.method).linear_solves:
        flows = both_ways(problem.flows) if family.reverses_flows else problem.flows
        pattern = [flow for flow in flows if flow.origin not in problem.signed]
    else:
        return
    limits, updates = Limits.from_environment(), 0
    for pivot in pivots(len(problem.species), pattern):
        updates += len(pivot.rows) * len(pivot.columns)
        limits.check("export_operations", updates, "problem")


def _check(run: SingleRun, name: str, *, without_events: bool) -> None:
    faults = []
    if not _NAME.fullmatch(name):
        rule = "Use up to 50 of A-Z, a-z, 0-9 and _, and start with a letter."
        faults.append(Fault("name", f"{shown(name)} cannot start a function's name. {rule}"))
    if run.ensemble.method.family.multistep:
        message = (
            f"{run.scheme} is a multistep scheme. It needs the steps before, which an exported "
            "step does not keep. Take a one-step scheme, such as MPRK43I(1, 1/2)."
        )
        faults.append(Fault("scheme", message))
    if (events := events_in_words(run.ensemble)) and not without_events:
        message = (
            f"the first {events[0]}, but exported code carries out no events. If your program "
            "will do that between its calls, export without them."
        )
        faults.append(Fault("events", message))
    if faults:
        raise InputError(*faults)


def _checked_step(run: Ensemble, t: Vector, dt: Vector, parameters: Vector, y: Vector) -> Vector:
    """The new state. It is NaN where `solve` would stop, or would not have started."""
    problem, method, constant = run.problem, run.method, y.arithmetic.constant
    values = {name: constant(c.tolist()) for name, c in method.coefficients(run.members).items()}
    values |= {"parameters": parameters, "y": y}
    (new, _), system = take_step(problem, method, values, t, dt)
    given = minimum(least_unsigned(problem, y), dt) if method.family.positive else constant([0.0])
    failed = step_status(problem, system, lowest_rate(method, system, given), new)
    if problem.pinned:
        failed = failed | has_other_coefficients(problem, parameters)
    return where(failed, math.nan, new)
