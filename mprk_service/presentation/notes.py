"""Which warnings and notes stand beside an answer, and in what order."""

from collections.abc import Sequence

import xarray as xr

from mprk_service.diagnostics import of_rankings
from mprk_service.diagnostics.diagnostic import Diagnostic, Severity
from mprk_service.diagnostics.notes import from_attributes, message
from mprk_service.diagnostics.wording import Count


def notes_to_show(
    result: xr.Dataset, warnings: Sequence[Diagnostic], failed_runs: int
) -> list[str]:
    """Paragraphs: what failed, then each of the ranking's warnings, then the result's other notes.

    A note is left out if a warning says the same.
    """
    notes, more = from_attributes(result.attrs)
    summed_up = {
        of_rankings.SUMS_UP[w.kind].name for w in warnings if w.kind in of_rankings.SUMS_UP
    }
    failures = message(note for note in notes if note.severity == Severity.FAILED)
    if failed_runs and not failures:  # an earlier release stored no kinds, but the statuses tell
        failures = str(of_rankings.FAILED_RUNS(runs=Count(failed_runs, "run")))
    others = (n for n in notes if n.severity != Severity.FAILED and n.kind not in summed_up)
    return [text for text in (failures, *map(str, warnings), message(others, more)) if text]
