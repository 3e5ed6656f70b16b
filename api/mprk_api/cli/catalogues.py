"""The commands that print what the service offers."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from mprk_service.errors import Fault, InputError, shown, suggest

if TYPE_CHECKING:
    from mprk_service.study.study import Study

commands = typer.Typer()


def print_verified(study: "Study") -> None:
    """Print the verified order of the study's own families, on standard error."""
    from mprk_service.study.scheme_checks import verified

    for group in verified(study.schemes.entries):
        print(group, file=sys.stderr)


@commands.command()
def schemes(
    scheme: Annotated[
        str | None, typer.Argument(help="A built-in family, or a file: a scheme or a study.")
    ] = None,
) -> None:
    """List the families, print one as stages, or verify the order of those in a file."""
    from mprk_api import catalogue
    from mprk_api.terminal import print_table

    if scheme is not None:
        print(catalogue.scheme_text(scheme), end="")
        return
    rows = (
        [
            f"{f['name']}({', '.join(f['parameters'])})" if f["parameters"] else f["name"],
            str(f["order"] or "any"),
            "yes" if f["adaptive"] else "no",
            f["feasible"],
        ]
        for f in catalogue.schemes()
    )
    print_table(["family", "order", "rtol", "feasible for"], rows, ["family", "feasible for"])


@commands.command()
def problems(
    problem: Annotated[
        str | None, typer.Argument(help="A library problem, or a file: YAML, JSON, SBML or KPP.")
    ] = None,
) -> None:
    """List the library's problems, or print one as YAML with its flows, masses and invariants."""
    from mprk_api import catalogue
    from mprk_api.terminal import print_table

    if problem is not None:
        print(catalogue.problem_text(problem), end="")
        return
    rows = (
        [p["name"], str(len(p["species"])), ", ".join(p.get("parameters", ())), p["description"]]
        for p in catalogue.problems()
    )
    print_table(["name", "species", "parameters", "about"], rows, ["name", "parameters", "about"])


@commands.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Without it, list them.")] = None,
) -> None:
    """Print an example study."""
    from mprk_api import catalogue

    examples, key = catalogue.examples(), (name or "").lower().removesuffix(".yaml")
    if name and key not in examples:
        raise InputError(Fault("example", f"there is no {shown(name)}. {suggest(name, examples)}"))
    print(examples[key].rstrip() if name else "\n".join(examples))


@commands.command()
def schema() -> None:
    """Print the JSON Schema of a study, for editors."""
    import json

    from mprk_api import catalogue

    print(json.dumps(catalogue.study_schema(), indent=2))
