"""The commands on one problem with one scheme."""

import re
import sys
from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated

import typer

from mprk_api.cli.options import Stepping, with_option_groups
from mprk_service.errors import Fault, InputError, ServiceError, shown

commands = typer.Typer()

ProblemName = Annotated[
    str,
    typer.Argument(help="A library name, or a file: a problem, a study with one, SBML or KPP."),
]
SchemeName = Annotated[
    str, typer.Argument(help="Such as 'MPRK43I(1, 1/2)', or a file with its stages.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter's value; repeat for several."),
]


@commands.command()
@with_option_groups
def solve(
    problem: ProblemName,
    scheme: SchemeName,
    settings: Settings = None,
    t_end: Annotated[
        str | None, typer.Option(metavar="T", help="The end of the time span.")
    ] = None,
    times: Annotated[
        list[str] | None, typer.Option(metavar="T1,T2", help="Report only these times.")
    ] = None,
    check: Annotated[bool, typer.Option(help="Hold the answer against a reference.")] = True,
    *,
    stepping: Stepping,
) -> None:
    """Print one trajectory as CSV."""
    from mprk_service.running.solve import checked_trace, read_single_run

    options = asdict(stepping)
    if stepping.atol and re.search("[=:]", stepping.atol):
        options["atol"] = assignments("atol", stepping.atol.strip("{} ").split(","))
    single = read_single_run(
        problem,
        scheme,
        parameters=assignments("set", settings or ()),
        t_end=t_end,
        times=times and re.findall(r"[^\s,;\[\]]+", " ".join(times)),
        **options,
    )
    path = checked_trace(single, check=check)
    print(",".join(["t", *single.columns]))
    for t, state in zip(path.t.tolist(), path.table, strict=True):
        print(",".join(map(repr, [t, *state.tolist()])))
    if path.status:
        raise ServiceError(f"{path.status.name.lower()}: {path.message}")
    if path.message:
        print(f"warning: {path.message}", file=sys.stderr)


def assignments(option: str, texts: Iterable[str]) -> dict[str, str]:
    """Read texts of the form NAME=VALUE. Errors name the `option` that they came from."""
    values: dict[str, str] = {}
    for text in texts:
        name, *value = (part.strip() for part in re.split("[=:]", text, maxsplit=1))
        if not (name and value):
            raise InputError(Fault(option, f"{shown(text)} must have the form NAME=VALUE."))
        if name in values:
            raise InputError(Fault(option, f"{shown(name)} is given twice."))
        values[name] = value[0]
    return values
