"""Why a reference is missing, or cannot be trusted."""

from mprk_service.diagnostics.diagnostic import Kind, Severity

MISSING = Kind(
    "no_reference", Severity.NO_ANSWER, "{problem} has no reference, and so no errors: {cause}"
)
UNCERTAIN = Kind(
    "uncertain_reference",
    Severity.NO_ANSWER,
    "The reference of {problem} is too uncertain to judge by: its own error is about {error:.2g}.",
)
MISLEADING = Kind(
    "misleading_reference",
    Severity.INACCURATE,
    "The reference of {problem} may be {error:.2g} off, and so may runs that agree with it.{cause}",
)
UNCONFIRMED = Kind(
    "unconfirmed_reference",
    Severity.UNCONFIRMED,
    "No second method could confirm the reference of {problem}.",
)

# A cause of MISLEADING.
UNBOUNDED_RATE = Kind(
    "unbounded_rate",
    Severity.INACCURATE,
    " A rate grows without bound at t = {t:.6g}, and doubles cannot follow it there. "
    "Bound that rate, or give its first part as an event.",
)

# The causes of MISSING. Chatter and events have theirs among those of runs.
TURNS_NEGATIVE = Kind(
    "turns_negative",
    Severity.NO_ANSWER,
    "the true solution for {species} turns negative by t = {t:.6g}. "
    "If it may, say signed: [{species}].",
)
OVERFLOWS = Kind("overflows", Severity.NO_ANSWER, "the solution overflows or becomes NaN.")
GROWS_BACK = Kind(
    "grows_back", Severity.NO_ANSWER, "{species} becomes too small to follow, and then grows back."
)
TOO_MANY_SWITCHES = Kind(
    "too_many_switches",
    Severity.NO_ANSWER,
    "its rates switch too often, or too faintly, to find every switch.",
)
TOO_LARGE = Kind(
    "too_large", Severity.NO_ANSWER, "it would take more than {values:,} values to store."
)
SOLVER_STUCK = Kind("solver_stuck", Severity.NO_ANSWER, "the solver is stuck at t = {t:.6g}.")
SOLVER_BUDGET = Kind(
    "solver_budget", Severity.NO_ANSWER, "the solver used up its budget at t = {t:.6g}."
)
SOLVER_STOPPED = Kind(
    "solver_stopped", Severity.NO_ANSWER, "the solver stopped after t = {t:.6g} ({report})."
)
TASK_FAILED = Kind("task_failed", Severity.FAILED, "{cause}.")
