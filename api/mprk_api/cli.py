"""The `mprk` command. Each subcommand imports what it needs, so that the others start quickly."""

import io
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mprk_service
from mprk_service.errors import Fault, InputError, ServiceError, check_output, shown, suggest

if TYPE_CHECKING:
    from mprk_service.results.selection import Selectors

app = typer.Typer(
    help="Parameter studies of modified Patankar-Runge-Kutta schemes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_TOP = 10

StudyFile = Annotated[Path, typer.Argument(help="A YAML or JSON study, or a result to repeat.")]
ResultFile = Annotated[Path, typer.Argument(help="A result, as NetCDF.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Default: the study's file name with .nc.")
]
Target = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
Workers = Annotated[int | None, typer.Option(help="Local workers. Default: one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(help="An existing dask scheduler, as tcp://HOST:PORT.")
]
Labels = Annotated[list[str] | None, typer.Option(help="Select by label; repeat for several.")]
Family = Annotated[str | None, typer.Option(help="Select one family.")]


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


@app.command()
def run(
    study: StudyFile, output: Output = None, workers: Workers = None, scheduler: Scheduler = None
) -> None:
    """Run a study without a server. After an interruption, the same command resumes."""
    from mprk_service.study.study import load_study

    checked, output = load_study(study), _result_path(study, output)
    from mprk_workers.run import run_to_file

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run_to_file(checked, output, scheduler, workers)
    except KeyboardInterrupt:
        raise ServiceError("interrupted. Run the same command again to resume.") from None
    _summarise_new(output)


@app.command()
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
) -> None:
    """Serve the API and the web page."""
    from mprk_api import server

    server.serve(host, port, data, workers, scheduler, no_token=no_token)


@app.command()
def submit(
    study: StudyFile,
    url: Annotated[
        str, typer.Option(envvar="MPRK_URL", help="The server.")
    ] = "http://127.0.0.1:8000",
    output: Output = None,
) -> None:
    """Submit a study to a server, follow it, and download the result."""
    output = _result_path(study, output)
    client = mprk_service.Client(url)
    remote = client.submit(study)
    print(f"Submitted: {client.url}/#study={remote.id}", file=sys.stderr)
    try:
        remote.download(output)
    except KeyboardInterrupt:
        raise ServiceError(f"interrupted. The study {remote.id} goes on at the server.") from None
    _summarise_new(output)


@app.command()
def solve(
    problem: Annotated[str, typer.Argument(help="A library name, or a file with one problem.")],
    scheme: Annotated[str, typer.Argument(help="Such as 'MPRK43I(1, 1/2)'.")],
    steps: Annotated[str | None, typer.Option(metavar="M", help="The number of steps.")] = None,
    dt: Annotated[str | None, typer.Option(metavar="H", help="The first step.")] = None,
    growth: Annotated[
        str | None, typer.Option(metavar="G", help="Each step over the last.")
    ] = None,
    rtol: Annotated[str | None, typer.Option(metavar="R", help="Adaptive steps.")] = None,
    atol: Annotated[str | None, typer.Option(metavar="A", help="With --rtol.")] = None,
    max_steps: Annotated[str | None, typer.Option(metavar="N", help="With --rtol.")] = None,
) -> None:
    """Print one trajectory as CSV."""
    from mprk_service.running.solve import read_single_run

    single = read_single_run(
        problem,
        scheme,
        steps=steps,
        dt=dt,
        growth=growth,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
    )
    path = single.trace()
    print(",".join(["t", *single.ensemble.problem.species]))
    for t, state in zip(path.t.tolist(), path.y, strict=True):
        print(",".join(map(repr, [t, *state.tolist()])))
    if path.message:
        raise ServiceError(f"{path.status.name.lower()}: {path.message}")


@app.command()
def rank(
    result: ResultFile,
    top: Annotated[int, typer.Option(min=1, help="How many schemes to show.")] = _TOP,
    error: Annotated[
        float | None, typer.Option(help="Also find the cheapest ways to this error.")
    ] = None,
    problem: Labels = None,
    scheme: Labels = None,
    family: Family = None,
    steps: Labels = None,
    dt: Labels = None,
    rtol: Labels = None,
) -> None:
    """Rank the schemes of a result."""
    from mprk_api.terminal import print_summary
    from mprk_service.analysis.summary import summarise
    from mprk_service.results.selection import open_selection

    with open_selection(result, _selectors(family, problem, scheme, steps, dt, rtol)) as part:
        print_summary(part.attrs.get("name", result.stem), summarise(part, top, error))
        if message := part.attrs.get("message"):
            print(message, file=sys.stderr)


@app.command()
def plot(
    result: ResultFile,
    kind: Annotated[str, typer.Argument(help="convergence, work-precision, map or trajectory.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .svg, .png, .pdf or .json file.")
    ],
    metric: Annotated[str | None, typer.Option(help="What to draw. Default: the error.")] = None,
    problem: Labels = None,
    scheme: Labels = None,
    family: Family = None,
    steps: Labels = None,
    dt: Labels = None,
    rtol: Labels = None,
) -> None:
    """Draw a plot of a result."""
    from mprk_service.analysis.charts import plot as charts
    from mprk_service.analysis.charts.formats import FORMATS
    from mprk_service.limits import Limits
    from mprk_service.results.selection import open_selection, selector

    check_output(output)
    file_format = selector("output", output.suffix[1:]).choice(FORMATS, "file type")
    with open_selection(result, _selectors(family, problem, scheme, steps, dt, rtol)) as part:
        spec = charts.plot(part, kind, Limits.from_environment(), metric)
    output.write_bytes(charts.render(spec, file_format))


@app.command()
def report(result: ResultFile, output: Target) -> None:
    """Write one HTML file with the study, the ranking and the plots."""
    from mprk_service.analysis.report import report as write
    from mprk_service.limits import Limits
    from mprk_service.results.selection import open_selection

    check_output(output)
    with open_selection(result, _selectors(None)) as whole:
        output.write_text(write(whole, Limits.from_environment()), encoding="utf-8")


@app.command()
def schemes() -> None:
    """List the families of schemes."""
    from mprk_api import catalogue
    from mprk_api.terminal import print_table

    rows = (
        [
            f["name"] + f"({', '.join(f['parameters'])})" * bool(f["parameters"]),
            str(f["order"] or "any"),
            "yes" if f["adaptive"] else "no",
            f["feasible"],
        ]
        for f in catalogue.schemes()
    )
    print_table(["family", "order", "rtol", "feasible for"], rows, ["family", "feasible for"])


@app.command()
def problems() -> None:
    """List the library's problems."""
    from mprk_api import catalogue
    from mprk_api.terminal import print_table

    rows = (
        [p["name"], str(len(p["species"])), ", ".join(p.get("parameters", ())), p["description"]]
        for p in catalogue.problems()
    )
    print_table(["name", "species", "parameters", "about"], rows, ["name", "parameters", "about"])


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Without it, list them.")] = None,
) -> None:
    """Print an example study."""
    from mprk_api import catalogue

    examples, key = catalogue.examples(), (name or "").lower().removesuffix(".yaml")
    if name and key not in examples:
        raise InputError(Fault("example", f"there is no {shown(name)}. {suggest(name, examples)}"))
    print(examples[key].rstrip() if name else "\n".join(examples))


@app.command()
def schema() -> None:
    """Print the JSON Schema of a study, for editors."""
    import json

    from mprk_api import catalogue

    print(json.dumps(catalogue.study_schema(), indent=2))


def _selectors(family: str | None, *values: list[str] | None) -> "Selectors":
    from mprk_service.results.selection import SELECTABLE, Selectors

    return Selectors({k: v for k, v in zip(SELECTABLE, values, strict=False) if v}, family)


def _result_path(study: Path, output: Path | None) -> Path:
    """The default never overwrites the result that is being repeated."""
    output = output or Path(f"{study.stem}{'-again' if study.suffix == '.nc' else ''}.nc")
    check_output(output)
    if output.exists() and study.exists() and output.samefile(study) and study.suffix != ".nc":
        raise InputError(Fault("output", f"{output} is the study itself. Choose another name."))
    return output


def _summarise_new(result: Path) -> None:
    rank(result)
    print(f"The result is in {result}", file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(encoding="utf-8")  # a Windows pipe could not take a Greek name
    try:
        app(prog_name="mprk")
    except InputError as error:
        print("\n".join(f"error: {fault}" for fault in error.faults), file=sys.stderr)
        sys.exit(2)
    except ServiceError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        where = f": {os.fspath(error.filename)}" if error.filename else ""
        sys.exit(f"error: {error.strerror or error}{where}")
