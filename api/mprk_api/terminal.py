"""Tables for a person to read. Users' text is printed as it is, never as markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_MOST_CHEAPEST = 40


def _print(content: Table | Text) -> None:
    Console(width=None if sys.stdout.isatty() else 200).print(content)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[str]
) -> None:
    """The columns named in `text` are set left; the others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        title = heading if heading in text else heading.replace(" ", "\n")
        table.add_column(title, justify="left" if heading in text else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    _print(table)


def print_summary(name: str, summary: dict[str, Any]) -> None:
    from mprk_service.analysis.summary import HEADINGS, cell_text

    statuses, ranking = summary["statuses"], summary["ranking"]
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    print(f"{name}: {sum(statuses.values()):,} runs ({counts})\n")
    keys = [k for k in HEADINGS if k != "unbeaten" and any(row[k] for row in ranking)]
    rows = (
        [cell_text(row[k]) + " *" * (k == "scheme" and row["unbeaten"]) for k in keys]
        for row in ranking
    )
    print_table([HEADINGS[key] for key in keys], rows, ["scheme"])
    print(f"\nRatios: {summary['metric']} over the best one for each problem and step size.")
    print("*: no other scheme is as good in every column.\n")
    _print(Text(summary["verdict"]))
    if "cheapest" in summary:
        runs = summary["cheapest"]
        print(
            "\nThe cheapest runs that reach the error:\n" if runs else "\nNo run reaches the error."
        )
        if runs:
            keys = [key for key in runs[0] if key != "family"]
            rows = ([cell_text(run[key]) for key in keys] for run in runs[:_MOST_CHEAPEST])
            print_table(keys, rows, ["problem", "scheme"])
        if len(runs) > _MOST_CHEAPEST:
            print(f"... and {len(runs) - _MOST_CHEAPEST:,} more. Select with --problem.")
