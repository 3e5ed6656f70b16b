"""Which warnings and notes stand beside an answer, and in what order."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Indices
from mprk_service.diagnostics import of_rankings, of_references
from mprk_service.diagnostics.diagnostic import Diagnostic, Kind, Severity
from mprk_service.diagnostics.notes import Note, from_attributes, message
from mprk_service.diagnostics.wording import Count
from mprk_service.ranking.cases import Cases, CaseState
from mprk_service.ranking.caveats import not_judged, problem_names
from mprk_service.results.arrays import labels_at
from mprk_service.results.variables import wants_reference

_MOST_PROBLEMS_SEARCHED = 1000


def cautions(cases: Cases, failed_runs: int) -> list[str]:
    """The sentences that must stand before the advice, since they may undo it."""
    notes, _ = from_attributes(cases.result.attrs)
    found = []
    if failed_runs:
        found.append(str(of_rankings.FAILED_RUNS(runs=Count(failed_runs, "run"))))
    if cases.none_finished or (cases.state == CaseState.UNFINISHED).any():
        found.append("This result is partial, so the advice may change.")
    if wants_reference(cases.result) and len(lacking := not_judged(cases)):
        found += _first_note(cases, notes, of_references.MISSING, lacking)
        if cases.comparable().any():
            problems = problem_names(cases, lacking)
            found.append(str(of_rankings.PROBLEMS_NOT_JUDGED(problems=problems)))
    judged = np.flatnonzero(cases.judged(slice(None)).any(axis=(1, 2)))
    return found + _first_note(cases, notes, of_references.MISLEADING, judged)


def _first_note(cases: Cases, notes: list[Note], kind: Kind, problems: Indices) -> list[str]:
    """The text of a note of this kind on one of these problems, if there is one."""
    if not (notes := [note for note in notes if note.kind == kind.name]):
        return []
    labels = labels_at(cases.result["problem"], problems[:_MOST_PROBLEMS_SEARCHED])
    subjects = {*labels, *(label.rpartition("(")[0] for label in labels)}
    return [note.text for note in notes if note.subject in subjects][:1]


def notes_to_show(
    result: xr.Dataset, warnings: Sequence[Diagnostic], failed_runs: int, told: str = ""
) -> list[str]:
    """Paragraphs: what failed, then each of the ranking's warnings, then the result's other notes.

    A note is left out if a warning says the same, or if it stands in the text `told`.
    """
    notes, more = from_attributes(result.attrs)
    summed_up = {
        of_rankings.SUMS_UP[w.kind].name for w in warnings if w.kind in of_rankings.SUMS_UP
    }
    failures = message(note for note in notes if note.severity == Severity.FAILED)
    if failed_runs and not failures:  # an earlier release stored no kinds, but the statuses tell
        failures = str(of_rankings.FAILED_RUNS(runs=Count(failed_runs, "run")))
    others = (n for n in notes if n.severity != Severity.FAILED and n.kind not in summed_up)
    others = (note for note in others if note.text not in told)
    return [text for text in (failures, *map(str, warnings), message(others, more)) if text]
