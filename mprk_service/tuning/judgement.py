"""Say what the tuned member is worth against the baseline, on its own problems and on others."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics.wording import counted
from mprk_service.study.scheme_checks import verified
from mprk_service.study.study import Study
from mprk_service.tuning.request import BASELINE, Request
from mprk_service.tuning.scores import Scores
from mprk_service.tuning.search import Search

_WINNER = 0
"""Its position among the schemes of the final study."""
_LARGEST_GAINING_RATIO = 0.98
"""An error that is less than 2% below the baseline's is no gain to speak of."""
_NOTABLE_COST = 0.05
"""A smaller relative difference in operations is not mentioned."""
_EDGE = 0.002
"""A value within this share of its range from an end lies at that end."""
_BEYOND = 0.01
"""A wider range is suggested only if a member this much further out is feasible."""


def judgement(
    request: Request, search: Search, winner: Array, study: Study, result: xr.Dataset
) -> dict[str, Any]:
    """The attributes of a tuned result. `result` is that of the final `study`."""
    held, label = request.problems.held_out, request.label(winner)
    baseline = result["scheme"].values.tolist().index(BASELINE)
    problems = result["problem"].values
    seen = Scores.of(result.isel(problem=~held))
    unseen = Scores.of(result.isel(problem=held)) if held.any() else None
    tuned, tested = (
        seen.ratio(_WINNER, baseline),
        unseen.ratio(_WINNER, baseline) if unseen else np.nan,
    )
    effort = f"{counted(search.members, 'member')} in {counted(search.runs, 'run')}"
    tuned_on = counted(int((~held).sum()), "problem")
    lines = [
        f"The best of {effort} is {label}.",
        f"Tuned on {tuned_on}: {_against_baseline(seen, baseline)}",
    ]
    if unseen:
        held_out = counted(int(held.sum()), "problem")
        lines.append(f"Held out, {held_out}: {_against_baseline(unseen, baseline)}")
        lines += _unmet(request, unseen)
    failed = bool(
        unseen and unseen.columns["failures"][_WINNER] > unseen.columns["failures"][baseline]
    )
    lines.append(_verdict(tuned, tested, held_out=bool(unseen), failed=failed))
    names = np.array([label.partition("(")[0] for label in problems])
    if unseen and set(names[held]) <= set(names[~held]):
        lines.append("Those held out are variants of the same problems. Others may fare worse.")
    cost = seen.columns["operations"][_WINNER] / seen.columns["operations"][baseline]
    if abs(cost - 1) > _NOTABLE_COST:
        lines.append(f"It takes {cost:.2f} times the operations of {BASELINE}.")
    lines += map(str, verified(study.schemes.entries[:1]))
    lines += _search_caveats(request, search, winner)
    return {
        "tuned": label,
        "tuning": "\n".join(lines),
        "tuned_ratio": tuned,
        "holdout_ratio": tested,
        "holdout": json.dumps(problems[held].tolist()),
        "tuning_runs": search.runs,
        "tuning_study": json.dumps(request.top.value),
    }


def _against_baseline(scores: Scores, baseline: int) -> str:
    ratio, failures = scores.ratio(_WINNER, baseline), scores.columns["failures"]
    text = "no error to compare."
    if not np.isnan(ratio):
        both = scores.errors[:, [_WINNER, baseline]]
        mine, other = np.exp(np.log(both[~np.isnan(both).any(axis=1)]).mean(axis=0))
        text = f"error {mine:.3g}, which is {ratio:#.3g} times the {other:.3g} of {BASELINE}."
    if failures[_WINNER] or failures[baseline]:
        text += (
            f" It fails {counted(failures[_WINNER], 'run')}, and {BASELINE} {failures[baseline]}."
        )
    if negative := scores.columns["negative_runs"][_WINNER]:
        text += f" It goes negative in {counted(negative, 'run')}."
    if leaking := scores.columns["leaking_runs"][_WINNER]:
        text += f" Its mass drifts in {counted(leaking, 'run')}."
    return text


def _unmet(request: Request, unseen: Scores) -> Iterator[str]:
    for condition in request.conditions:
        if not condition.met(unseen.columns)[_WINNER]:
            value = unseen.columns[condition.column][_WINNER]
            yield f"There it does not meet {condition}: it has {value:.3g}."


def _verdict(tuned: float, tested: float, *, held_out: bool, failed: bool) -> str:
    unknown = "Nothing could be held out" if not held_out else "Nothing held out could be judged"
    if not tuned < _LARGEST_GAINING_RATIO:
        nothing = f" {unknown}." if np.isnan(tested) else ""
        gain = "less than 2%" if tuned < 1 else "no accuracy"
        return f"Tuning gains {gain} over {BASELINE}, even on its own problems.{nothing}"
    if failed or tested >= _LARGEST_GAINING_RATIO:
        return "The gain does not carry over to the problems that were held out."
    if np.isnan(tested):
        return f"{unknown}, so the gain may not carry over. List other problems under holdout."
    if tested > np.sqrt(tuned):
        return "Less than half of the gain carries over."
    return "The gain carries over."


def _search_caveats(request: Request, search: Search, winner: Array) -> Iterator[str]:
    for name, span in request.ranges.items():
        value = winner[request.family.parameters.index(name)]
        low, high = span.at(np.array([_EDGE, 1 - _EDGE]))
        beyond = winner.copy()
        beyond[request.family.parameters.index(name)] += (
            _BEYOND
            * (abs(value) if span.log else span.high - span.low)
            * (1 if value > high else -1)
        )
        if not low <= value <= high and request.family.tableau(beyond[:, None])[1][0]:
            yield f"{name} lies at the end of its range. A wider range may hold a better member."
    if not search.settled:
        yield f"The search had not settled in {search.generations} generations. Try another seed."
