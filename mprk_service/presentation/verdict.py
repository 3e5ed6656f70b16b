"""The recommendation, and the verdict that explains it."""

from typing import NamedTuple

import numpy as np

from mprk_service.diagnostics.wording import counted, number
from mprk_service.integration.status import Status
from mprk_service.presentation.notes import cautions
from mprk_service.presentation.recommendation import joined, recommendation, span
from mprk_service.presentation.traits import flaws, mass, traits
from mprk_service.ranking.advice import NEARLY_BEST, Advice, Choice, TableRow, advice_of, choice_of
from mprk_service.ranking.cases import Cases, CaseState
from mprk_service.ranking.caveats import problem_names
from mprk_service.ranking.leader import Leader, leader_of
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import status_counts
from mprk_service.results.variables import wants_reference

NOT_MEASURED = "No error was measured, since the study says reference: false."

_ONLY_THE_END = (
    "These runs were measured only at their end (error_end). Run the study again to judge all of "
    "their way."
)


class Words(NamedTuple):
    cautions: str
    """The start of the recommendation, which may undo the rest."""
    paragraphs: list[str]
    """That rest."""
    verdict: str
    choice: Choice | None
    """The scheme that the recommendation names first."""

    @property
    def recommendation(self) -> str:
        return joined(self.cautions, *self.paragraphs)


def words(ranking: Ranking) -> Words:
    """The `recommendation` and the `verdict`. They are the same in either order of the ranking."""
    cases, advice, leader = ranking.cases, advice_of(ranking), leader_of(ranking)
    failed_runs = status_counts(ranking.result).get(Status.FAILED, 0)
    verdict = findings(ranking, leader, advice)
    if advice is None and leader is not None and _has_no_errors(leader):
        verdict = joined(_why_no_errors(cases), verdict)
    first = cautions(cases, failed_runs)
    choice = advice.choice if advice else None
    return Words(joined(*first), recommendation(advice, cases), verdict, choice)


def findings(ranking: Ranking, leader: Leader | None, advice: Advice | None = None) -> str:
    """The verdict, without the reason why there are no errors to rank by."""
    if leader is None:
        return _why_nothing_is_ranked(ranking)
    if advice is None and _has_no_errors(leader):
        return _demoted(ranking.cases, leader)
    cases, first = ranking.cases, int(ranking.at_equal_steps.positions[0])
    choice = advice.choice if advice else choice_of(ranking, first)
    name = choice.row["scheme"]
    if advice and not cases.judged(slice(None)).any():
        standing = f"{name} leads by the errors that are far above the reference's own."
    else:
        standing = joined(_scope(cases), _standing(leader, ranking))
    duel = _duel(advice) if advice else ""
    just_named = choice.position == first and not (duel or leader.tied)
    return joined(
        standing,
        duel,
        *traits(cases, choice, "It" if just_named else name),
        _demoted(cases, leader),
        _failing_rival(cases, leader.failing_rival, name),
        _ONLY_THE_END if cases.metric == "error_end" else "",
    )


def _duel(advice: Advice) -> str:
    """Why the best at equal steps is not the best at equal cost."""
    duel, best = advice.duel, advice.choice.row["scheme"]
    if duel is None or not duel.error_factor > NEARLY_BEST:
        return ""
    if duel.work_factor > NEARLY_BEST:
        dearer = f"takes {_factor(duel.work_factor)} times the work of {best}, and at equal cost "
        return f"{duel.rival} {dearer}its error is {_factor(duel.error_factor)} times as large."
    return (
        f"At equal cost, {duel.rival} has {_factor(duel.error_factor)} times the error of {best}."
    )


def _factor(value: float) -> str:
    return number(float(f"{value:.3g}"))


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


def _standing(leader: Leader, ranking: Ranking) -> str:
    row, name, among = leader.row, leader.row["scheme"], _among(leader, ranking)
    if row["failures"]:
        return f"No scheme finished every run. {name} missed the fewest{among}."
    if leader.runner_up is None:
        return f"{name} is the only one{among}." if among else f"{name} is the only scheme here."
    if leader.tied:
        return f"{name} ties with {leader.runner_up['scheme']} for the smallest error{among}."
    if row["worst_ratio"] == 1:
        return f"{name} has the smallest error {_where(ranking.cases)}."
    if row["worst_ratio"] < NEARLY_BEST:
        return f"{name} is the most accurate{among or ' overall'}, or nearly so, in every case."
    same = "rtol" if ranking.cases.axis == "rtol" else "steps"
    return (
        f"{name} is the most accurate{among or ' overall'}: at equal {same} its error is "
        f"{_factor(row['error_ratio'])} times the best on average, and at worst "
        f"{_factor(row['worst_ratio'])} times."
    )


def _where(cases: Cases) -> str:
    """The cases by name, since they may be a selection from a larger result."""
    if _scope(cases):
        return "in all of those"
    problems = problem_names(cases, np.arange(len(cases.state)))
    sizes = cases.result[cases.axis].values[cases.coarse_to_fine()].tolist()
    return f"on {problems} at {span(cases.axis, sizes)}"


def _among(leader: Leader, ranking: Ranking) -> str:
    """Which schemes the leader is the best of. Empty if it is the best of all."""
    limits, demoted = [], leader.best_demoted
    if leader.failing_rival is not None:
        limits.append("finish every run")
    if demoted is not None and demoted["error_ratio"] <= leader.row["error_ratio"]:
        limits.append(f"stay positive and keep {mass(ranking.cases)}")
    if required := _required(ranking):
        limits.append(f"meet {required}")
    return f" of the schemes that {' and '.join(limits)}" if limits else ""


def _demoted(cases: Cases, leader: Leader) -> str:
    row, others = leader.best_demoted, leader.demoted - 1
    if row is None:
        return ""
    though = " is more accurate, but" if row["error_ratio"] < leader.row["error_ratio"] else ""
    text = f"{row['scheme']}{though} ranks behind because it {' and '.join(flaws(cases, row))}."
    if others == 1:
        text += f" 1 more goes negative or does not keep {mass(cases)}."
    elif others:
        text += f" {others:,} more go negative or do not keep {mass(cases)}."
    return text


def _failing_rival(cases: Cases, row: TableRow | None, advised: str) -> str:
    if row is None or row["scheme"] == advised:
        return ""
    faults = [f"fails in {counted(row['failures'], 'run')}", *flaws(cases, row)]
    return f"{row['scheme']} is more accurate where it finishes, but {' and '.join(faults)}."
