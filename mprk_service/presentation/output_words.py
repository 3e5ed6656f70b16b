"""The ranges of the outputs, in words and as cells of a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from mprk_service.diagnostics.wording import counted, listed, model_value, number
from mprk_service.results.variables import step_dimension

Row = Mapping[str, Any]
"""One of `ranking.output_ranges`."""
_MOST_IN_A_HEADLINE = 3
_MOST_PARAMETERS = 4
_UNSETTLED = 0.01
"""A change between step sizes of more than this share of an output shows in its plot."""


def headline(rows: Sequence[Row]) -> str:
    """A sentence on the ranges of the first problem's outputs."""
    own = [row for row in rows if row["problem"] == rows[0]["problem"]]
    parts = [
        f"{row['output']} is {model_value(row['least'])}"
        if row["least"] == row["greatest"]
        else f"{row['output']} ranges from {model_value(row['least'])} "
        f"to {model_value(row['greatest'])}"
        for row in own[:_MOST_IN_A_HEADLINE]
    ]
    return f"In {own[0]['problem']}, {'; '.join(parts)}."


def settling(rows: Sequence[Row]) -> str:
    """Whether the outputs have settled as the steps get finer. It stands in for an error."""
    changes = [(row["step_change"] / _size(row), row) for row in rows if row["step_change"] >= 0]
    if not changes:
        return "Give two step sizes to see whether the outputs have settled."
    share, row = max(changes, key=lambda change: change[0])
    if share > _UNSETTLED:
        return (
            f"Take finer steps: {row['output']} still changes by up to "
            f"{number(row['step_change'])} between the last two step sizes."
        )
    return (
        f"Between the last two step sizes, the outputs change by up to {number(share)} of their "
        "largest values."
    )


def cells(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """The rows of the table, by heading. A cell that is None in every row has no column."""
    several, swept = len({row["problem"] for row in rows}) > 1, any(r["least_at"] for r in rows)
    return [
        {"problem": row["problem"] if several else None, "output": row["output"]}
        | (_ends(row) if swept else {"value": model_value(row["least"])})
        | {key: row[key] for key in ("missing", "step_change", "scheme_change")}
        for row in rows
    ]


def title(rows: Sequence[Row]) -> str:
    axis = step_dimension(rows[0])
    steps = listed(list(dict.fromkeys(f"{row[axis]:.10g}" for row in rows)))
    problems = {row["problem"]: row["variants"] for row in rows}
    name, variants = next(iter(problems.items()))
    if len(problems) > 1:
        of = ""
    else:
        of = f" of {counted(variants, 'variant')} of {name}" if variants > 1 else f" of {name}"
    return f"Outputs{of}, by {rows[0]['scheme']} at {axis} = {steps}"


def note(rows: Sequence[Row]) -> str:
    """What the table's columns mean."""
    furthest = list(dict.fromkeys(filter(None, (row["furthest_scheme"] for row in rows))))
    sentences = {
        "Missing: variants whose run gave no value.": any(row["missing"] for row in rows),
        "Step change: the largest difference from the next coarser step size.": any(
            row["step_change"] is not None for row in rows
        ),
        "Scheme change: the largest difference from another scheme "
        f"({listed(furthest[:3], len(furthest))}).": furthest,
    }
    return " ".join(sentence for sentence, wanted in sentences.items() if wanted)


def _size(row: Row) -> float:
    return float(max(abs(row["least"]), abs(row["greatest"])) or 1)


def _ends(row: Row) -> dict[str, str | None]:
    found: dict[str, str | None] = {}
    for end in ("least", "greatest"):
        pairs = [f"{name}={model_value(value)}" for name, value in row[f"{end}_at"].items()]
        where = ", ".join(pairs) if len(pairs) <= _MOST_PARAMETERS else row[f"{end}_in"]
        found |= {end: model_value(row[end]), f"{end} at": where or None}
    return found
