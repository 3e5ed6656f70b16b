"""The cheapest ways to a given error, as a table and in words."""

from typing import Any

import pandas as pd

from mprk_service.diagnostics.wording import number
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.cheapest import cheapest_runs
from mprk_service.ranking.columns import GOES_NEGATIVE, LOSES_MASS
from mprk_service.ranking.everywhere import cheapest_everywhere
from mprk_service.ranking.ranking import Ranking

_FLAWS = {
    0: "",
    GOES_NEGATIVE: "goes negative",
    LOSES_MASS: "loses mass",
    GOES_NEGATIVE | LOSES_MASS: "goes negative, loses mass",
}


def cheapest_table(ranking: Ranking, error: float, most: int | None = None) -> pd.DataFrame:
    """`cheapest_runs`, with `cheapest_everywhere` and its `text` in `attrs["everywhere"]`."""
    table = cheapest_runs(ranking, error, most)
    table["flaw"] = pd.Series(_FLAWS, dtype=object).loc[table["flaw"]].to_numpy()
    found = cheapest_everywhere(ranking, error)
    if "flaw" in found:
        found["flaw"] = _FLAWS[found["flaw"]]
    table.attrs["everywhere"] = found | {"text": _in_words(found, ranking.cases, error)}
    return table


def _in_words(found: dict[str, Any], cases: Cases, error: float) -> str:
    axis, metric = cases.axis, cases.metric
    variants, left_out = found["variants"], found["left_out"]
    if not variants:
        return "No error was measured, so no scheme is known to reach one."
    scope = f"all {variants:,} variants" if variants > 1 else "the one problem"
    if left_out:
        scope += f" that a reference can judge ({left_out:,} left out)"
    if found["scheme"] is None:
        return f"No scheme gives an error on {scope} at any one step size."
    run = f"{found['scheme']} at {axis} = {found[axis]:.10g}"
    if found["reached"]:
        text = f"The cheapest way to {error:g} on {scope} is {run}."
    else:
        text = f"No one scheme and step size reach {error:g} on {scope}. {run} comes closest."
    where = f" at most, on {found['hardest']}" if variants + left_out > 1 else ""
    if metric == "error_end":
        text += f" Its error is {number(found['error'])}{where}, measured only at the end."
    else:
        text += f" Its error is {number(found['error'])}{where}."
    if found["error_max"] > 0:
        text += f" On the way, a species is up to {number(found['error_max'])} of its peak off."
    return f"{text} It {found['flaw']}." if found["flaw"] else text
