"""The commands on one problem with one scheme."""

from dataclasses import asdict
from typing import Annotated

import typer

from mprk_api.cli.options import Stepping, with_option_groups
from mprk_service.errors import ServiceError

commands = typer.Typer()


@commands.command()
@with_option_groups
def solve(
    problem: Annotated[str, typer.Argument(help="A library name, or a file with one problem.")],
    scheme: Annotated[str, typer.Argument(help="Such as 'MPRK43I(1, 1/2)'.")],
    stepping: Stepping,
) -> None:
    """Print one trajectory as CSV."""
    from mprk_service.running.solve import read_single_run

    single = read_single_run(problem, scheme, **asdict(stepping))
    path = single.trace()
    print(",".join(["t", *single.ensemble.problem.species]))
    for t, state in zip(path.t.tolist(), path.y, strict=True):
        print(",".join(map(repr, [t, *state.tolist()])))
    if path.message:
        raise ServiceError(f"{path.status.name.lower()}: {path.message}")
