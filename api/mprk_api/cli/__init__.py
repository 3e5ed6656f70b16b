"""The `mprk` command. Each subcommand imports what it needs, so that the others start quickly."""

import os
import sys
from typing import Annotated

import typer

import mprk_service
from mprk_api.cli import catalogues, export, results, single_run, studies, tuning
from mprk_api.cli.streams import prepare_streams
from mprk_service.errors import InputError, ServiceError

app = typer.Typer(
    help="Parameter studies of modified Patankar-Runge-Kutta schemes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for group in (studies, tuning, single_run, export, results, catalogues):
    app.add_typer(group.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mprk-service {mprk_service.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    prepare_streams()
    try:
        app(prog_name="mprk")
    except InputError as error:
        print("\n".join(f"error: {fault}" for fault in error.faults), file=sys.stderr)
        sys.exit(2)
    except ServiceError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        where = f": {os.fspath(error.filename)}" if error.filename else ""
        advice = getattr(error, "__notes__", ())
        sys.exit("\n".join([f"error: {error.strerror or error}{where}", *advice]))
