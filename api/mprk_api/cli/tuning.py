"""The command that searches a family for its best member."""

import signal
import sys

import typer

from mprk_api.cli.studies import Output, Scheduler, StudyFile, Workers, result_path
from mprk_service.errors import ServiceError

commands = typer.Typer()


@commands.command()
def tune(
    study: StudyFile, output: Output = None, workers: Workers = None, scheduler: Scheduler = None
) -> None:
    """Find the best member within a family's ranges, and test it on problems held out."""
    from mprk_service.results.saving import saving
    from mprk_service.tuning.request import read_request

    request, output = read_request(study), result_path(study, output)
    from mprk_workers.tuning import tune_to_file

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with saving(output) as netcdf:
        try:
            print(tune_to_file(request, netcdf, scheduler, workers))
        except KeyboardInterrupt:
            raise ServiceError("interrupted. Run the same command again to resume.") from None
    print(f"The result is in {output}", file=sys.stderr)
