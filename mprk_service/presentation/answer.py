"""A summary as sentences and tables of text, the same in the terminal, the page and the report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mprk_service.diagnostics.wording import counted, listed, number
from mprk_service.presentation import output_words
from mprk_service.presentation.summary import Summary
from mprk_service.ranking.species_errors import SpeciesErrors
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import STABILITY

Row = Mapping[str, Any]

_HEADINGS = {"min_value": "least value"}
_RANKING = (
    *("rank", "scheme", "error", "error_ratio", "worst_ratio", "cost_ratio", "min_value"),
    *("negative_runs", "drift", "leaking_runs", "oscillation", "lowest_order", "cost"),
    *("operations", "failures"),
)
_ONLY_IF_ANY = ("negative_runs", "leaking_runs", "failures", "oscillation", "flaw", "missing")
MOST_CHEAPEST = 40
_MOST_SPECIES = 8
_ORDERS_DIFFER = 0.5
"""Observed orders that are further apart belong to different whole orders."""
_NEARLY_WHOLE = 0.2
"""An observed order this close to a whole number is told as that number."""


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]
    text_columns: list[str]
    """The others hold numbers."""
    note: str = ""


@dataclass(frozen=True)
class Answer:
    runs: str
    recommendation: str
    cautions: str
    """The start of the recommendation, which may undo the rest."""
    paragraphs: list[str]
    """That rest."""
    advised: str
    verdict: str
    notes: list[str]
    outputs: Table | None
    tables: list[Table]
    """The highlights; then their orders, species and stability, where there is something to see."""
    ranking: Table
    found: int
    everywhere: str
    """The one scheme and step size that reach the error on all variants."""
    cheapest: Table | None


def answer(summary: Summary) -> Answer:
    statuses, rows, ranked = summary["statuses"], summary["highlights"], summary["ranked"]
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    orders = _orders(rows)
    title = f"Of {ranked:,} schemes, the best of each family and those that the study names"
    tables = [
        _ranking(
            title if len(rows) < ranked else f"Ranking at equal {summary.equal}",
            rows,
            summary,
            not orders,
        ),
        *([orders] if orders else []),
        *([_species(summary.species)] if summary.species else []),
        _table("Stability", rows, ("scheme", *STABILITY)),
    ]
    shown, found = len(summary["ranking"]), summary["found"]
    title = f"The first {shown:,} of {found:,} schemes" if shown < found else ""
    everywhere = summary.get("everywhere")
    return Answer(
        runs=f"{counted(sum(statuses.values()), 'run')} ({counts})",
        recommendation=summary["recommendation"],
        cautions=summary.cautions,
        paragraphs=summary.paragraphs,
        advised=summary.advised,
        verdict=summary["verdict"],
        notes=summary.notes,
        outputs=_outputs(summary["outputs"]) if summary["outputs"] else None,
        tables=[table for table in tables if len(table.headings) > 1],
        ranking=_ranking(title or counted(found, "scheme"), summary["ranking"], summary, True),
        found=found,
        everywhere=everywhere["text"] if everywhere else "",
        cheapest=_cheapest(summary["cheapest"], summary["cheapest_found"])
        if everywhere and summary["reference"]
        else None,
    )


def cell_text(value: object) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float) or value in ("Infinity", "-Infinity"):
        return number(float(str(value)))
    return "-" if value is None else str(value)


def _table(title: str, rows: Sequence[Row], keys: Sequence[str], note: str = "") -> Table:
    """A table of these keys of the rows, without the columns that say nothing."""
    keys = [k for k in keys if any(row.get(k) is not None for row in rows)]
    keys = [k for k in keys if k not in _ONLY_IF_ANY or any(row[k] for row in rows)]
    return Table(
        title,
        [_HEADINGS.get(key, key.replace("_", " ")) for key in keys],
        [[cell_text(row[key]) for key in keys] for row in rows],
        ["problem", "scheme", "flaw", "output", "least at", "greatest at"],
        note,
    )


def _ranking(title: str, rows: Sequence[Row], summary: Row, with_order: bool) -> Table:
    keys = [key for key in _RANKING if with_order or key != "lowest_order"]
    sentences = []
    if any(row["error"] for row in rows):
        sentences.append(
            f"Over all problems and step sizes: the geometric mean of {summary['metric']}, and of "
            "its ratio to the best one there."
        )
    if any(row["cost_ratio"] for row in rows):
        sentences.append("Cost ratio is the error over the best one at equal cost.")
    if rows:
        sentences.append(
            "Drift is of the mass or an invariant. Cost is rate evaluations plus linear solves."
        )
    if any(row["unbeaten"] for row in rows):
        sentences.append("*: no other scheme is as good in every column.")
    starred = [{**row, "rank": f"{'* ' if row['unbeaten'] else ''}{row['rank']:,}"} for row in rows]
    return _table(title, starred, keys, " ".join(sentences))


def _orders(rows: Sequence[Row]) -> Table | None:
    """The observed order on each problem; None if the lowest order says it all."""
    measured = [[p for p in row["orders"].values() if p is not None] for row in rows]
    if not any(orders and max(orders) - min(orders) > _ORDERS_DIFFER for orders in measured):
        return None
    reached: defaultdict[float, list[str]] = defaultdict(list)
    for problem, order in rows[0]["orders"].items():
        if order is not None:
            nearly_whole = abs(order - round(order)) < _NEARLY_WHOLE
            reached[round(order) if nearly_whole else round(order, 1)].append(problem)
    parts = [f"order {p:g} on {listed(reached[p])}" for p in sorted(reached, reverse=True)]
    cells = [
        [row["scheme"], *("-" if p is None else f"{p:.2f}" for p in row["orders"].values())]
        for row in rows
    ]
    note = f"{rows[0]['scheme']} shows {'; '.join(parts)}." if parts else ""
    title = "Observed order on each problem, at the finest steps"
    return Table(title, ["scheme", *rows[0]["orders"]], cells, ["scheme"], note)


def _species(found: SpeciesErrors) -> Table:
    shown = found.species[:_MOST_SPECIES]
    cells = [
        [name, *map(cell_text, errors)]
        for name, errors in zip(shown, jsonable(found.errors[:_MOST_SPECIES]), strict=True)
    ]
    note = "Each species' term of the error: the largest on any problem."
    if len(shown) < len(found.species):
        note += f" These are the worst {len(shown)} of {len(found.species):,}."
    title = f"Error of each species at {found.axis} = {found.size:.10g}"
    return Table(title, ["species", *found.schemes], cells, ["species"], note)


def _outputs(rows: Sequence[Row]) -> Table:
    cells = output_words.cells(rows)
    return _table(output_words.title(rows), cells, list(cells[0]), output_words.note(rows))


def _cheapest(runs: Sequence[Row], found: int) -> Table:
    if not runs:
        return _table("No run reaches the error", [], [])
    more = found - MOST_CHEAPEST
    note = f"... and {more:,} more. Select a problem to see them." if more > 0 else ""
    keys = [key for key in runs[0] if key != "family"]
    # In full, since they select the run.
    exact = [{k: f"{v:.15g}" if k in ("dt", "rtol") else v for k, v in r.items()} for r in runs]
    return _table("The cheapest runs that reach the error", exact[:MOST_CHEAPEST], keys, note)
