"""Tables for a person to read. Users' text is printed as it is, never as markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from mprk_service.presentation import answer as answers

_PIPE_WIDTH = 200  # characters; a file or a pipe has no width of its own


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[str]
) -> None:
    """The columns named in `text` are set left; the others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        title = heading if heading in text else "\n".join(heading.rsplit(" ", 1))
        table.add_column(
            Text(title), justify="left" if heading in text else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))
    _console().print(table)


def print_answer(name: str, answer: "answers.Answer", *, whole_ranking: bool) -> None:
    """Print a study's recommendation and tables. `whole_ranking` replaces the highlights."""
    print(f"{name}: {answer.runs}\n")
    _print_words(answer.recommendation, style="bold")
    _print_words(answer.verdict)
    for note in answer.notes:
        _print_words(f"Note: {note}", style="yellow")
    tables = [answer.ranking, *answer.tables[1:]] if whole_ranking else answer.tables
    for table in filter(None, [answer.outputs, *tables, answer.cheapest]):
        print(f"\n{table.title}{':' if table.rows else '.'}")
        for part in _fitting_columns(table) if table.rows else ():
            rows = ([row[i] for i in part] for row in table.rows)
            print_table([table.headings[i] for i in part], rows, table.text_columns)
        if table.note:
            _print_words(table.note)
    if answer.everywhere:
        print()
        _print_words(answer.everywhere, style="bold")


def _fitting_columns(table: "answers.Table") -> list[list[int]]:
    """A table that is too wide goes on below, with its names again: no number is broken."""
    widths = [
        2 + max(map(len, [*heading.rsplit(" ", 1), *cells]))
        for heading, *cells in zip(table.headings, *table.rows, strict=True)
    ]
    key = next((table.headings.index(k) for k in ("scheme", "output") if k in table.headings), 0)
    parts = [list[int]()]
    for i, width in enumerate(widths):
        if i > key + 1 and sum(widths[k] for k in parts[-1]) + width > _console().width:
            parts.append([key])
        parts[-1].append(i)
    return parts


def _print_words(text: str, style: str = "") -> None:
    """In a pipe, a sentence stays on one line."""
    _console().print(Text(text, style), soft_wrap=not sys.stdout.isatty())
