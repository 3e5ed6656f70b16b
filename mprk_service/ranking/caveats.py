"""Find what a reader must know before trusting a ranking.

It all follows from the result's variables, so it holds for a selection and for the results of
earlier releases too. The words are in `diagnostics/of_rankings.py`.
"""

from collections.abc import Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Indices
from mprk_service.diagnostics import of_rankings
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.diagnostics.wording import Count, Names, Rounded
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import Cases, CaseState
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at, labels_at, run_values
from mprk_service.running.far_off import FAR_OFF, WRONG_AT_ANY_RTOL, is_far_off, judged_error

_MOST_PROBLEMS_NAMED = 3
_REFERENCE_KINDS = {
    CaseState.UNCERTAIN_REFERENCE: of_rankings.REFERENCE_TOO_INACCURATE,
    CaseState.ROUGH_REFERENCE: of_rankings.REFERENCE_ROUGH,
    CaseState.ALL_TIE: of_rankings.REFERENCE_TIES_ALL,
    CaseState.BEST_TIE: of_rankings.REFERENCE_TIES_THE_BEST,
}


def caveats(ranking: Ranking) -> list[Diagnostic]:
    """The ranking's warnings, in the order in which they are shown."""
    cases = ranking.cases
    found = [*_unfinished(cases), *_poor_references(cases), *_far_off(cases)]
    if ranking.lacking_a_value:
        schemes = Count(ranking.lacking_a_value, "scheme")
        found.append(of_rankings.NO_VALUE_TO_REQUIRE(schemes=schemes))
    return found


def not_judged(cases: Cases) -> Indices:
    """The positions of the problems that have finished runs, but no reference to judge them by."""
    lacking = cases.finished(slice(None)).any(axis=(1, 2)) & ~cases.comparable().any(axis=(1, 2))
    return np.flatnonzero(lacking)


def problem_names(cases: Cases, problems: Indices) -> Names:
    return Names(labels_at(cases.result["problem"], problems[:_MOST_PROBLEMS_NAMED]), len(problems))


def _unfinished(cases: Cases) -> Iterator[Diagnostic]:
    ranked, total = int(cases.finished(slice(None)).sum()), cases.state.size
    if not ranked:
        yield of_rankings.NOTHING_FINISHED()
    elif cases.none_finished:
        yield of_rankings.NO_CASE_FINISHED(ranked=ranked, cases=Count(total, "case"))
    elif ranked < total:
        yield of_rankings.SOME_CASES_UNFINISHED(ranked=ranked, cases=total)


def _poor_references(cases: Cases) -> Iterator[Diagnostic]:
    for state, kind in _REFERENCE_KINDS.items():
        if (affected := cases.state == state).any():
            problems = np.flatnonzero(affected.any(axis=(1, 2)))
            error = max(
                np.where(affected[rows], cases.reference_error(rows), 0).max()
                for rows in cases.problem_slices
            )
            yield kind(
                problems=problem_names(cases, problems),
                error=Rounded(error),
                affected=int(affected.sum()),
                cases=Count(affected.size, "case"),
            )


def _far_off(cases: Cases) -> Iterator[Diagnostic]:
    """Counts the adaptive runs that are far off, and names the one with most error per rtol."""
    if cases.axis != "rtol":
        return
    result, rtol = cases.result, cases.result["rtol"].values
    count, worst_factor, worst_run = 0, 0.0, (0, 0, 0)
    for rows in cases.problem_slices:
        reference_error = np.nan_to_num(cases.reference_error(rows))
        for part in cases.scheme_slices:
            error = judged_error(
                run_values(result, "error_end", problem=rows, scheme=part),
                run_values(result, "error_max", problem=rows, scheme=part),
            )
            off = is_far_off(error, rtol, reference_error) & (cases.status(rows, part) == Status.OK)
            count += int(off.sum())
            factors = np.where(off, error / rtol, 0)
            if factors.max() > worst_factor:
                problem, scheme, step = map(int, np.unravel_index(factors.argmax(), factors.shape))
                worst_factor = factors.max()
                worst_run = rows.start + problem, part.start + scheme, step
    if count:
        problem, scheme, step = worst_run
        yield of_rankings.RUNS_FAR_OFF(
            runs=Count(count, "adaptive run"),
            factor=FAR_OFF,
            at_any_rtol=WRONG_AT_ANY_RTOL,
            scheme=label_at(result["scheme"], scheme),
            problem=label_at(result["problem"], problem),
            error=Rounded(worst_factor * rtol[step]),
            rtol=rtol[step],
        )
