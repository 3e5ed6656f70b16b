"""The commands that run studies."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import mprk_service
from mprk_api.cli.catalogues import print_verified
from mprk_api.cli.options import Selection
from mprk_api.cli.results import print_ranking
from mprk_service.errors import Fault, InputError, ServiceError, check_output

commands = typer.Typer()

StudyFile = Annotated[Path, typer.Argument(help="A YAML or JSON study, or a result to repeat.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", help="A .nc, .csv or .json file. Default: the study's file name with .nc."
    ),
]
Workers = Annotated[int | None, typer.Option(help="Local workers. Default: one for each core.")]
Scheduler = Annotated[
    str | None,
    typer.Option(help="A dask scheduler, as tcp://HOST:PORT; or SLURM, as slurm:jobs=4,cores=32."),
]


@commands.command()
def run(
    study: StudyFile,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reuse: Annotated[
        list[Path] | None,
        typer.Option(metavar="OLD.nc", help="Take the runs that this result holds; repeatable."),
    ] = None,
) -> None:
    """Run a study without a server. After an interruption, the same command resumes."""
    from mprk_service.study.study import load_study

    checked, output = load_study(study), result_path(study, output)
    print_verified(checked)
    from mprk_workers.run import run_to_file

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _announced(output) as netcdf:
        try:
            run_to_file(checked, netcdf, scheduler, workers, reuse=reuse)
        except KeyboardInterrupt:
            raise ServiceError("interrupted. Run the same command again to resume.") from None


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs MPRK_TOKEN.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    data: Annotated[Path, typer.Option(help="The folder for studies and results.")] = Path(
        "mprk-data"
    ),
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_token: Annotated[
        bool, typer.Option("--no-token", help="Let in everyone who can reach HOST.")
    ] = False,
    root_path: Annotated[
        str, typer.Option(envvar="MPRK_ROOT_PATH", help="The path prefix of a proxy, as /PREFIX.")
    ] = "",
) -> None:
    """Serve the API and the web page."""
    # The server reads only its own files, which need none of HDF5's plugins. Those in netCDF4's
    # wheel for Windows cannot load, and would be tried anew for each variable of each request.
    os.environ.setdefault("HDF5_PLUGIN_PRELOAD", "::")
    from mprk_api import server

    server.serve(host, port, data, workers, scheduler, no_token=no_token, root_path=root_path)


@commands.command()
def submit(
    study: StudyFile,
    url: Annotated[
        str, typer.Option(envvar="MPRK_URL", help="The server.")
    ] = "http://127.0.0.1:8000",
    output: Output = None,
    reuse: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Take the runs that this study there holds; repeatable."),
    ] = None,
) -> None:
    """Submit a study to a server, follow it, and download the result."""
    from mprk_service.connection import without_login

    with _announced(result_path(study, output)) as netcdf:
        client = mprk_service.Client(url)
        remote = client.submit(study, reuse=reuse or ())
        print(f"Submitted: {without_login(client.url)}/#study={remote.id}", file=sys.stderr)
        try:
            remote.download(netcdf)
        except KeyboardInterrupt:
            message = f"interrupted. The study {remote.id} goes on at the server."
            raise ServiceError(message) from None


def result_path(study: Path, output: Path | None) -> Path:
    """The checked `output`, or else a name after the study's that does not overwrite it."""
    output = output or Path(f"{study.stem}{'-again' if study.suffix == '.nc' else ''}.nc")
    check_output(output)
    if output.exists() and study.exists() and output.samefile(study) and study.suffix != ".nc":
        raise InputError(Fault("output", f"{output} is the study itself. Choose another name."))
    return output


@contextmanager
def _announced(output: Path) -> Iterator[Path]:
    """Gives the NetCDF file to write, and afterwards prints its ranking and where it is."""
    from mprk_service.results.saving import saving

    with saving(output) as netcdf:
        yield netcdf
        print_ranking(netcdf, Selection())
    print(f"The result is in {output}", file=sys.stderr)
