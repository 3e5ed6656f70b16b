"""The command that writes one step, or a whole solver, as source code."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from mprk_api.cli.single_run import ProblemName, SchemeName, Settings, assignments
from mprk_service.errors import Fault, InputError, check_output, shown

commands = typer.Typer()


@commands.command()
def export(
    problem: ProblemName,
    scheme: SchemeName,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .c, .f90 or .py.")
    ],
    name: Annotated[
        str, typer.Option(help="The function is called NAME_step, or NAME_solve.")
    ] = "mprk",
    settings: Settings = None,
    without_events: Annotated[
        bool, typer.Option("--without-events", help="Leave the events to the calling program.")
    ] = False,
    solver: Annotated[
        bool, typer.Option("--solver", help="A whole solver: adaptive steps, for many cells.")
    ] = False,
) -> None:
    """Write one step of a scheme on a problem, or a whole solver, as C99, Fortran 2008 or NumPy."""
    from mprk_service.export import source

    ending = output.suffix[1:].lower()
    if ending not in source.LANGUAGES:
        message = f"the ending picks the language: use .c, .f90 or .py, not {shown(output.suffix)}."
        raise InputError(Fault("output", message))
    check_output(output)
    run = source.read_run(problem, scheme, assignments("set", settings or ()))
    try:
        text = source.export(run, ending, name, without_events=without_events, solver=solver)
    except InputError as error:
        raise InputError(*map(_with_flag, error.faults)) from None
    output.write_text(text, encoding="ascii", newline="")
    procedure = f"{name}_solve" if solver else f"{name}_step"
    print(f"Wrote {procedure} to {output}: {run.scheme} on {run.problem}.")
    if run.ensemble.problem.events:
        print("warning: the events are left out. The file's header lists them.", file=sys.stderr)


def _with_flag(fault: Fault) -> Fault:
    """The page shows the same refusal, so only here does it name the option."""
    if fault.field != "events":
        return fault
    return replace(fault, message=f"{fault.message} That is --without-events.")
