"""The top of a ranking, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mprk_service.presentation.wording import counted, number

_INACCURATE, _OSCILLATING, _KEPT = 0.1, 0.1, 1e-10


@dataclass(frozen=True)
class Context:
    """What the top rows of a ranking do not show."""

    nothing_ranked: str = "No feasible scheme is selected."
    no_errors: str = "There is no reference, so the schemes cannot be ranked by their errors."
    required: str = ""
    """The conditions, if they leave a scheme out."""
    demoted: int = 0
    """How many rank behind because they go negative or lose mass."""
    passed_over: Any = None
    """The row of the most accurate of those."""
    failing: Any = None
    """The row of a scheme that is more accurate than the leader where it does not fail."""
    scope: str = ""
    """Which cases count, if not all do."""
    reach: tuple[float, str] = (np.nan, "")
    """The leader's error at its best step size, on the problem where that is largest."""
    by_step: Sequence[tuple[str, float]] = ()
    """Its largest error at each step size, from coarse to fine."""


def recommendation(ranking: pd.DataFrame, context: Context) -> str:
    if ranking.empty or ranking.iloc[0]["failures"] or np.isnan(ranking.iloc[0]["error_ratio"]):
        return "No scheme can be recommended."
    best = ranking.iloc[0]
    if context.reach[0] > _INACCURATE:
        return f"Take smaller steps: even {best['scheme']} is {_percent(context.reach[0])} off."
    flaws = [" goes negative"] * bool(best["negative_runs"])
    flaws += [" does not keep the mass"] * bool(best["leaking_runs"])
    use = f"Use {best['scheme']}{' only if you accept that it' * bool(flaws)}{' and'.join(flaws)}."
    if coarse := [step for step, error in context.by_step if error > _INACCURATE]:
        return f"{use} Go finer than {coarse[-1]}, where it can be over {_INACCURATE:.0%} off."
    return use


def verdict(ranking: pd.DataFrame, context: Context | None = None) -> str:
    """Needs the first two rows."""
    context = context or Context()
    if ranking.empty:
        return context.nothing_ranked
    best = ranking.iloc[0]
    if np.isnan(best["error_ratio"]) and not best["failures"]:
        return f"{context.no_errors} {_demotion(best, context)}".strip()
    sentences = (
        context.scope,
        _standing(ranking, context),
        _accuracy(best, context),
        _conduct(best),
        _demotion(best, context),
        _failure(context.failing),
    )
    return " ".join(filter(None, sentences))


def _standing(ranking: pd.DataFrame, context: Context) -> str:
    best, name = ranking.iloc[0], ranking.iloc[0]["scheme"]
    fields = ["finish every run"] * (context.failing is not None)
    fields += ["stay positive and keep the mass"] * _is_overtaken(best, context)
    fields += [f"meet {context.required}"] * bool(context.required)
    among = f" of the schemes that {' and '.join(fields)}" * bool(fields)
    if best["failures"]:
        return f"No scheme finished every run. {name} missed the fewest{among}."
    if len(ranking) == 1:
        return f"{name} is the only one{among}." if among else f"{name} comes first."
    if ranking["rank"].iloc[1] == 1:
        return f"{name} ties with {ranking['scheme'].iloc[1]} for the smallest error{among}."
    if best["worst_ratio"] == 1:
        where = "in all of those" if context.scope else "on every problem at every step size"
        return f"{name} has the smallest error {where}."
    if best["worst_ratio"] < 1.01:
        return f"{name} is the most accurate{among or ' overall'}, or nearly so, in every case."
    worst = number(float(f"{best['worst_ratio']:.3g}"))
    return (
        f"{name} is the most accurate{among or ' overall'}: on average its error is "
        f"{best['error_ratio']:.3g} times the best, and at worst {worst} times."
    )


def _accuracy(best: Any, context: Context) -> str:
    error, (reach, problem) = best["error"], context.reach
    if np.isnan(error):
        return ""
    text = f"Its error is {number(error)}{f' ({_percent(error)})' * bool(0.01 <= error < 10)}"
    if np.isnan(reach) or np.isclose(reach, error, atol=0):
        return f"{text}."
    if reach > _INACCURATE:
        return f"{text} on average, and no less than {number(reach)} on {problem}."
    return f"{text} on average; its best step size gives {number(reach)} or less."


def _conduct(row: Any) -> str:
    traits = _flaws(row)
    if row["min_value"] >= 0:
        least = row["min_value"]
        traits.insert(0, f"stays {'positive' if least else 'non-negative'}")
        traits[0] += f" (least value {number(least)})" * bool(least)
    if not row["leaking_runs"] and not np.isnan(row["mass_drift"]):
        traits.append(f"keeps the mass (drift {number(row['mass_drift'])})")
    sentences = [f"It {' and '.join(traits)}."] * bool(traits)
    if row["drift"] > np.fmax(row["mass_drift"], _KEPT):
        sentences.append(f"An invariant drifts by {number(row['drift'])}.")
    if row["oscillation"] > _OSCILLATING:
        sentences.append(
            f"Its oscillation reaches {number(row['oscillation'])} times a species' peak."
        )
    return " ".join(sentences)


def _flaws(row: Any) -> list[str]:
    flaws = []
    if runs := row["negative_runs"]:
        flaws.append(f"goes negative in {counted(runs, 'run')} (to {number(row['min_value'])})")
    if runs := row["leaking_runs"]:
        drift = number(row["mass_drift"])
        flaws.append(f"loses or gains mass in {counted(runs, 'run')} (drift {drift})")
    return flaws


def _is_overtaken(best: Any, context: Context) -> bool:
    return bool(context.demoted and context.passed_over["error_ratio"] <= best["error_ratio"])


def _demotion(best: Any, context: Context) -> str:
    if not context.demoted:
        return ""
    row, others = context.passed_over, context.demoted - 1
    though = " is more accurate, but" * bool(row["error_ratio"] < best["error_ratio"])
    text = f"{row['scheme']}{though} ranks behind because it {' and '.join(_flaws(row))}."
    more = f" {others:,} more {'go' if others > 1 else 'goes'} negative or "
    return text + f"{more}{'do' if others > 1 else 'does'} not keep the mass." * bool(others)


def _failure(row: Any) -> str:
    if row is None:
        return ""
    flaws = [f"fails in {counted(row['failures'], 'run')}", *_flaws(row)]
    return f"{row['scheme']} is more accurate where it finishes, but {' and '.join(flaws)}."


def _percent(error: float) -> str:
    return f"{number(round(100 * error) if error > 0.1 else round(100 * error, 1))}%"
