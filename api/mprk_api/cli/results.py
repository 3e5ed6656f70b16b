"""The commands that read a result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mprk_api.cli.options import Selection, with_option_groups
from mprk_service.errors import Fault, InputError, check_output

commands = typer.Typer()
_DEFAULT_ROWS = 20  # of a search: about one screen

ResultFile = Annotated[Path, typer.Argument(help="A result, as NetCDF.")]
Target = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
Require = Annotated[
    list[str] | None,
    typer.Option(help="Rank only schemes that meet it, as in 'oscillation <= 0.01'. Repeatable."),
]
AllowNegative = Annotated[
    bool, typer.Option("--allow-negative", help="Ignore negative values and lost mass.")
]


@commands.command()
@with_option_groups
def rank(
    result: ResultFile,
    top: Annotated[
        int | None,
        typer.Option(min=1, help="Show this many. Default: each family's best, and those named."),
    ] = None,
    error: Annotated[
        str | None, typer.Option(help="Also find the cheapest ways to this error: 1e-6, 1%.")
    ] = None,
    search: Annotated[str | None, typer.Option(help="Show the schemes with this text.")] = None,
    require: Require = None,
    allow_negative: AllowNegative = False,
    by: Annotated[str, typer.Option(help="Order at equal steps, or at equal cost.")] = "steps",
    *,
    selection: Selection,
) -> None:
    """Rank the schemes of a result, and recommend one."""
    options = {"search": search, "require": require, "allow_negative": allow_negative, "by": by}
    print_ranking(result, selection, top, error, **options)


def print_ranking(
    result: Path,
    selection: Selection,
    top: int | None = None,
    error: str | None = None,
    **options: Any,
) -> None:
    """Print what `mprk rank` does. `options` are passed to `summarise`."""
    from mprk_api.terminal import print_answer
    from mprk_service.presentation.answer import MOST_CHEAPEST, answer
    from mprk_service.presentation.summary import summarise
    from mprk_service.ranking.conditions import read_error
    from mprk_service.results.selection import open_selection

    with open_selection(result, selection.selectors()) as part:
        summary = summarise(
            part, top or _DEFAULT_ROWS, read_error(error), most_cheapest=MOST_CHEAPEST, **options
        )
        name = part.attrs.get("name", result.stem)
    print_answer(name, answer(summary), whole_ranking=bool(top or options.get("search")))


@commands.command()
@with_option_groups
def plot(
    result: ResultFile,
    kind: Annotated[
        str, typer.Argument(help="convergence, work-precision, map, trajectory, scan or band.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .svg, .png, .pdf or .json file.")
    ],
    metric: Annotated[
        str | None,
        typer.Option(
            help="A metric or an output. Default: the error; for a scan, the first output."
        ),
    ] = None,
    species: Annotated[list[str] | None, typer.Option(help="Of a trajectory. Repeatable.")] = None,
    scale: Annotated[str | None, typer.Option(help="Of a trajectory: linear or log.")] = None,
    width: Annotated[str | None, typer.Option(help="Such as 8.5cm; or in mm, in or pt.")] = None,
    font_size: Annotated[float | None, typer.Option(help="In points. With --width: 9.")] = None,
    title: Annotated[str | None, typer.Option(help="The heading; '' for none.")] = None,
    *,
    selection: Selection,
) -> None:
    """Draw a plot of a result."""
    from mprk_service.limits import Limits
    from mprk_service.presentation.charts import plot as charts
    from mprk_service.presentation.charts.figure import Measure, figure
    from mprk_service.presentation.charts.formats import FORMATS
    from mprk_service.results.selection import open_selection, selector

    check_output(output)
    file_format = selector("output", output.suffix[1:]).choice(FORMATS, "file type")
    measure = Measure.read(width, font_size)
    with open_selection(result, selection.selectors()) as part:
        draw = partial(
            charts.plot,
            *(part, kind, Limits.from_environment(), metric),
            species=species,
            scale=scale,
            all_schemes=bool(selection.scheme),
        )
        content = figure(draw, file_format, measure, title)
    output.write_bytes(content)


@commands.command()
def report(
    result: ResultFile,
    output: Target,
    require: Require = None,
    allow_negative: AllowNegative = False,
) -> None:
    """Write one HTML file with the study, the ranking and the plots."""
    from mprk_service.limits import Limits
    from mprk_service.presentation.report import report as write
    from mprk_service.results.selection import open_selection

    check_output(output)
    if output.suffix.lower() not in (".html", ".htm", ""):
        message = "a report is HTML, so end its name in .html. A browser prints it as PDF."
        raise InputError(Fault("output", message))
    with open_selection(result, Selection().selectors()) as whole:
        page = write(whole, Limits.from_environment(), require, allow_negative)
    output.write_text(page, encoding="utf-8", newline="")


@commands.command()
@with_option_groups
def convert(
    result: ResultFile,
    output: Annotated[Path, typer.Argument(help="A .csv, .json or .nc file, or a .tex table.")],
    *,
    selection: Selection,
) -> None:
    """Write a result, or a part of it, in the format that the ending names."""
    from mprk_service.presentation.latex import write_latex
    from mprk_service.results.netcdf import write_dataset
    from mprk_service.results.saving import is_table
    from mprk_service.results.selection import open_selection
    from mprk_service.results.tables import write_table

    check_output(output)
    if output.suffix.lower() == ".tex":
        write: Callable[[Any, Path], None] = write_latex
    else:
        write = write_table if is_table(output, ".nc, .csv, .json or .tex") else write_dataset
    with open_selection(result, selection.selectors()) as part:
        if output.exists() and output.samefile(result):
            raise InputError(Fault("output", f"{output} is the result itself. Choose another."))
        write(part, output)
