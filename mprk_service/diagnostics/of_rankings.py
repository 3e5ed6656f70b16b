"""What a reader must know before trusting a ranking. `ranking/caveats.py` finds these."""

from mprk_service.diagnostics import of_references, of_runs
from mprk_service.diagnostics.diagnostic import Kind, Severity

FAILED_RUNS = Kind("failed_runs", Severity.FAILED, "{runs} failed and could not be computed.")

NOTHING_FINISHED = Kind(
    "nothing_finished", Severity.NO_ANSWER, "This result is partial: no run has finished."
)
NO_CASE_FINISHED = Kind(
    "no_case_finished",
    Severity.NO_ANSWER,
    "This result is partial: no problem is finished at any step size. Only the schemes "
    "that have run are ranked, on {ranked:,} of {cases}.",
)
SOME_CASES_UNFINISHED = Kind(
    "some_cases_unfinished",
    Severity.NO_ANSWER,
    "This result is partial: only the finished cases are ranked, {ranked:,} of {cases:,}. "
    "A case is one problem at one step size.",
)

REFERENCE_TOO_INACCURATE = Kind(
    "reference_too_inaccurate",
    Severity.NO_ANSWER,
    "The reference of {problems} is too inaccurate to judge by: its own error reaches {error}. "
    "The errors in {affected:,} of {cases} are left out.",
)
REFERENCE_ROUGH = Kind(
    "reference_rough",
    Severity.INACCURATE,
    "The reference of {problems} is rough: its own error reaches {error}. The errors in "
    "{affected:,} of {cases} count only in the advice and in cost_ratio.",
)
REFERENCE_TIES_ALL = Kind(
    "reference_ties_all",
    Severity.NO_ANSWER,
    "The reference of {problems} cannot tell the schemes apart: its own error, up to {error}, "
    "hides their differences. The errors in {affected:,} of {cases} are left out.",
)
REFERENCE_TIES_THE_BEST = Kind(
    "reference_ties_the_best",
    Severity.REMARK,
    "The reference of {problems} has an error of up to {error}. In {affected:,} of {cases}, "
    "several schemes are below that, and count as equal.",
)

RUNS_FAR_OFF = Kind(
    "runs_far_off",
    Severity.INACCURATE,
    "{runs} went more than {factor:,} times rtol off, or more than {at_any_rtol:.0%} off. "
    "The worst is {scheme} on {problem}, with an error of {error} at rtol = {rtol:g}. "
    "Try a smaller atol or rtol; on a stiff problem, take RODAS4mp.",
)
PROBLEMS_NOT_JUDGED = Kind(
    "problems_not_judged", Severity.NO_ANSWER, "This advice does not cover {problems}."
)
NO_VALUE_TO_REQUIRE = Kind(
    "no_value_to_require", Severity.REMARK, "Left out for lack of a value to require: {schemes}."
)

SUMS_UP = {
    REFERENCE_TOO_INACCURATE: of_references.UNCERTAIN,
    REFERENCE_ROUGH: of_references.UNCERTAIN,
    RUNS_FAR_OFF: of_runs.FAR_OFF,
}
"""For a warning, the kind of a result's notes that say the same, and need not stand beside it."""
