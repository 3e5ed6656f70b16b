"""The top of a ranking in plain words: a recommendation, and the verdict that explains it."""

import numpy as np

from mprk_service.diagnostics.wording import counted, number
from mprk_service.ranking.cases import Cases, CaseState
from mprk_service.ranking.columns import DRIFT_ROUND_OFF
from mprk_service.ranking.leader import Leader, TableRow
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.variables import wants_reference

NOT_MEASURED = "No error was measured, since the study says reference: false."

_INACCURATE = 0.1
"""An error that shows in any plot, so a step size that leaves more is not recommended."""
_VISIBLE_OSCILLATION = 0.1
"""As a share of a species' peak. Less is not worth a sentence."""
_NEARLY_BEST = 1.01
"""An error within 1% of the best is as good for any purpose."""


def recommendation(ranking: Ranking, leader: Leader | None) -> str:
    """What to use, in a sentence or two."""
    if leader is None or leader.row["failures"] or np.isnan(leader.row["error_ratio"]):
        return "No scheme can be recommended."
    row = leader.row
    if leader.hardest_error > _INACCURATE:
        return f"Take smaller steps: even {row['scheme']} is {_percent(leader.hardest_error)} off."
    flaws = []
    if row["negative_runs"]:
        flaws.append("goes negative")
    if row["leaking_runs"]:
        flaws.append("does not keep the mass")
    proviso = f" only if you accept that it {' and '.join(flaws)}" if flaws else ""
    text = f"Use {row['scheme']}{proviso}."
    if too_coarse := [size for size, error in leader.largest_errors if error > _INACCURATE]:
        step = f"{ranking.cases.axis} = {too_coarse[-1]:.10g}"
        text += f" Go finer than {step}, where it can be over {_INACCURATE:.0%} off."
    return text


def verdict(ranking: Ranking, leader: Leader | None) -> str:
    """Why the ranking came out as it did."""
    if leader is not None and _has_no_errors(leader):
        return _joined(_why_no_errors(ranking.cases), findings(ranking, leader))
    return findings(ranking, leader)


def findings(ranking: Ranking, leader: Leader | None) -> str:
    """The verdict, without the reason why there are no errors to rank by."""
    if leader is None:
        return _why_nothing_is_ranked(ranking)
    if _has_no_errors(leader):
        return _demoted(leader)
    scope = _scope(ranking.cases)
    return _joined(
        scope,
        _standing(leader, _required(ranking), on_all_cases=not scope),
        _accuracy(leader),
        _positivity_and_invariants(leader.row),
        _demoted(leader),
        _failing_rival(leader.failing_rival),
    )


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _has_no_errors(leader: Leader) -> bool:
    return bool(np.isnan(leader.row["error_ratio"]) and not leader.row["failures"])


def _required(ranking: Ranking) -> str:
    """The conditions, if they leave a scheme out."""
    return " and ".join(map(str, ranking.conditions)) if ranking.excluded else ""


def _why_nothing_is_ranked(ranking: Ranking) -> str:
    if (ranking.cases.state == CaseState.UNFINISHED).all():
        return "No run has finished yet."
    if required := _required(ranking):
        return f"No scheme meets {required}."
    return "No feasible scheme is selected."


def _why_no_errors(cases: Cases) -> str:
    if not wants_reference(cases.result):
        return NOT_MEASURED
    if (cases.state == CaseState.UNCERTAIN_REFERENCE).any():
        return "The reference is too inaccurate to rank the schemes by their errors."
    if (tied := cases.state == CaseState.ALL_TIE).any():
        least = number(cases.best_error[tied].max())
        return f"The reference cannot tell the schemes apart: no error is far above {least}."
    return "There is no reference, so the schemes cannot be ranked by their errors."


def _scope(cases: Cases) -> str:
    """Which cases the verdict rests on. Empty if it rests on all."""
    judged, total = int(cases.judged(slice(None)).sum()), cases.state.size
    share = f"{judged:,} of {counted(total, 'case')}"
    if cases.none_finished or (cases.state == CaseState.UNFINISHED).any():
        return f"The result is partial, so this rests on the finished runs of {share}."
    return f"The references can judge {share}." if judged < total else ""


def _standing(leader: Leader, required: str, *, on_all_cases: bool) -> str:
    row, name, among = leader.row, leader.row["scheme"], _among(leader, required)
    if row["failures"]:
        return f"No scheme finished every run. {name} missed the fewest{among}."
    if leader.runner_up is None:
        return f"{name} is the only one{among}." if among else f"{name} comes first."
    if leader.runner_up["rank"] == 1:
        return f"{name} ties with {leader.runner_up['scheme']} for the smallest error{among}."
    if row["worst_ratio"] == 1:
        where = "on every problem at every step size" if on_all_cases else "in all of those"
        return f"{name} has the smallest error {where}."
    if row["worst_ratio"] < _NEARLY_BEST:
        return f"{name} is the most accurate{among or ' overall'}, or nearly so, in every case."
    worst = number(float(f"{row['worst_ratio']:.3g}"))
    return (
        f"{name} is the most accurate{among or ' overall'}: on average its error is "
        f"{row['error_ratio']:.3g} times the best, and at worst {worst} times."
    )


def _among(leader: Leader, required: str) -> str:
    """Which schemes the leader is the best of. Empty if it is the best of all."""
    limits, demoted = [], leader.best_demoted
    if leader.failing_rival is not None:
        limits.append("finish every run")
    if demoted is not None and demoted["error_ratio"] <= leader.row["error_ratio"]:
        limits.append("stay positive and keep the mass")
    if required:
        limits.append(f"meet {required}")
    return f" of the schemes that {' and '.join(limits)}" if limits else ""


def _accuracy(leader: Leader) -> str:
    mean, hardest = leader.row["error"], leader.hardest_error
    if np.isnan(mean):
        return ""
    text = f"Its error is {number(mean)}"
    if 0.01 <= mean < 10:  # where a percentage reads well
        text += f" ({_percent(mean)})"
    if np.isnan(hardest) or np.isclose(hardest, mean, atol=0):
        return f"{text}."
    if hardest > _INACCURATE:
        return f"{text} on average, and no less than {number(hardest)} on {leader.hardest_problem}."
    return f"{text} on average; its best step size gives {number(hardest)} or less."


def _positivity_and_invariants(row: TableRow) -> str:
    traits = []
    if row["min_value"] > 0:
        traits.append(f"stays positive (least value {number(row['min_value'])})")
    elif row["min_value"] == 0:
        traits.append("stays non-negative")
    traits += _flaws(row)
    if not row["leaking_runs"] and not np.isnan(row["mass_drift"]):
        traits.append(f"keeps the mass (drift {number(row['mass_drift'])})")
    sentences = [f"It {' and '.join(traits)}."] if traits else []
    if row["drift"] > np.fmax(row["mass_drift"], DRIFT_ROUND_OFF):
        sentences.append(f"An invariant drifts by {number(row['drift'])}.")
    if row["oscillation"] > _VISIBLE_OSCILLATION:
        sentences.append(
            f"Its oscillation reaches {number(row['oscillation'])} times a species' peak."
        )
    return " ".join(sentences)


def _flaws(row: TableRow) -> list[str]:
    flaws = []
    if runs := row["negative_runs"]:
        flaws.append(f"goes negative in {counted(runs, 'run')} (to {number(row['min_value'])})")
    if runs := row["leaking_runs"]:
        drift = number(row["mass_drift"])
        flaws.append(f"loses or gains mass in {counted(runs, 'run')} (drift {drift})")
    return flaws


def _demoted(leader: Leader) -> str:
    row, others = leader.best_demoted, leader.demoted - 1
    if row is None:
        return ""
    though = " is more accurate, but" if row["error_ratio"] < leader.row["error_ratio"] else ""
    text = f"{row['scheme']}{though} ranks behind because it {' and '.join(_flaws(row))}."
    if others == 1:
        text += " 1 more goes negative or does not keep the mass."
    elif others:
        text += f" {others:,} more go negative or do not keep the mass."
    return text


def _failing_rival(row: TableRow | None) -> str:
    if row is None:
        return ""
    flaws = [f"fails in {counted(row['failures'], 'run')}", *_flaws(row)]
    return f"{row['scheme']} is more accurate where it finishes, but {' and '.join(flaws)}."


def _percent(error: float) -> str:
    return f"{number(round(100 * error) if error > 0.1 else round(100 * error, 1))}%"
