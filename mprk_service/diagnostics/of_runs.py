"""What can go wrong with runs, and what to do about it.

A wording that starts in lower case follows the name of its run.
"""

from mprk_service.diagnostics.diagnostic import Kind, Severity

FAILED = Kind("failed", Severity.FAILED, "Some runs failed: {cause}.")

# Why a run ended early.
NEGATIVE_RATE = Kind(
    "negative_rate",
    Severity.ENDED_EARLY,
    "the rate of {flow} turned negative ({rate:.3g}) in the step from t = {t:.6g}. "
    "Split it in two flows, one each way, that stay non-negative.",
)
SOME_NEGATIVE_RATE = Kind("some_negative_rate", Severity.ENDED_EARLY, "a rate turned negative.")
NOT_FINITE = Kind(
    "not_finite",
    Severity.ENDED_EARLY,
    "a value overflowed or became NaN in the step from t = {t:.6g}.",
)
EVENT_NEGATIVE = Kind(
    "event_negative",
    Severity.ENDED_EARLY,
    "the event at t = {t:.6g} made {species} negative ({value:.3g}). "
    "If it may be, say signed: [{species}].",
)
EVENT_NOT_FINITE = Kind(
    "event_not_finite", Severity.ENDED_EARLY, "the event at t = {t:.6g} gave NaN or infinity."
)
FIRINGS_PILE_UP = Kind(
    "firings_pile_up",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} events[{event}] fires without end, ever faster. "
    "Add a condition that stops it, or leave a gap between the thresholds.",
)
EVENTS_NEVER_SETTLE = Kind(
    "events_never_settle",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} events trigger each other without end, events[{event}] among them: "
    "they fired {most:,} times at that instant.",
)
TOO_MANY_INSTANTS = Kind(
    "too_many_instants",
    Severity.ENDED_EARLY,
    "by t = {t:.6g} the events and their conditions had stopped the run {most:,} times.",
)
TOO_MANY_PENDING = Kind(
    "too_many_pending",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} events[{event}] is triggered again while {most} of its firings are pending, "
    "which is the most.",
)
BAD_DELAY = Kind(
    "bad_delay",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} the delay of events[{event}] is negative or NaN.",
)
MAX_STEPS = Kind(
    "max_steps",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} the run had used up max_steps ({max_steps:,}). "
    "Raise that or rtol, or take a scheme that suits the problem better.",
)
STEP_TOO_SHORT = Kind(
    "step_too_short",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} no step was short enough to meet the tolerance. "
    "The solution may blow up there, or atol may be too small.",
)
CHATTER = Kind(
    "chatter",
    Severity.ENDED_EARLY,
    "at t = {t:.6g} the model chatters: a jump in the rate of {flow} pushes the state back from "
    "both sides. Make that jump a steep ramp, with tanh or with min and max.",
)

# Why a run that finished may be wrong.
FAR_OFF = Kind(
    "far_off",
    Severity.INACCURATE,
    "{run} at rtol = {rtol:g} {is_or_ends} {error:.2g} off{when}, "
    "more than {factor:,} times rtol. {advice}",
)
OUTPUT_NOT_FINITE = Kind(
    "output_not_finite",
    Severity.ENDED_EARLY,
    "the output {output} is not finite. Look for 0 / 0 or log(0).",
)
OUTPUT_UNRESOLVED = Kind(
    "output_unresolved",
    Severity.INACCURATE,
    "the output {output} may be {doubt:.1g} off or more: the steps could not follow its "
    "expression. Look for a pole in it, large terms that cancel, or a species below atol.",
)
ORDER_LOST_AT_SWITCH = Kind(
    "order_lost_at_switch",
    Severity.REMARK,
    "{what} switches at t = {t:.6g}. A fixed step that has a switch inside it, or a jump at its "
    "edge, loses order. With rtol, steps land on it.",
)

TIME_MOVED_BACK = Kind(
    "time_moved_back",
    Severity.INACCURATE,
    "an event at t = {t:.6g} moves a time of events[{event}] to {to:.6g}, which has passed, so it "
    "does not fire.",
)
TIME_MOVED_ON = Kind(
    "time_moved_on",
    Severity.INACCURATE,
    "an event at t = {t:.6g} moves a time of events[{event}] to {to:.6g}, but it has fired "
    "already, and does not fire again. To repeat it, give it every.",
)
BAD_INTERVAL = Kind(
    "bad_interval",
    Severity.INACCURATE,
    "at t = {t:.6g} the interval of events[{event}] is {every:g}, so it repeats no more.",
)

POSSIBLE_PULSE = Kind(
    "possible_pulse",
    Severity.UNCONFIRMED,
    "a narrow pulse in a rate could not be ruled out after t = {t:.6g}, so a step may have passed "
    "over one. If the model has one, give rtol with a max_step below its width.",
)

# What `solve` finds when it checks its own answer.
ANSWER_OFF = Kind(
    "answer_off",
    Severity.INACCURATE,
    "the answer is off by {error:.2g}, far more than rtol: {species} is {found:.6g} at "
    "t = {t:.6g}, and should be {expected:.6g}. {advice}",
)
CANNOT_STAY_POSITIVE = Kind(
    "cannot_stay_positive",
    Severity.NO_ANSWER,
    "the true solution for {species} turns negative by t = {t:.6g}, which no positive scheme can "
    "follow. Let each flow stop when its species is used up, or say signed: [{species}].",
)
UNCHECKED = Kind(
    "unchecked",
    Severity.UNCONFIRMED,
    "the answer could not be checked, since there is no reference: {cause}",
)
CHECK_UNCERTAIN = Kind(
    "check_uncertain",
    Severity.UNCONFIRMED,
    "the answer could not be checked: even the reference is uncertain by {error:.2g}.{cause}",
)
CHECK_UNCONFIRMED = Kind(
    "check_unconfirmed",
    Severity.UNCONFIRMED,
    "no second method could confirm the reference that it was checked by.",
)

# The advice that follows FAR_OFF and ANSWER_OFF.
RAISE_MAX_STEPS = Kind(
    "raise_max_steps",
    Severity.REMARK,
    "Raise max_steps, since tiny values are no longer followed after half of them.",
)
LOWER_RTOL = Kind("lower_rtol", Severity.REMARK, "Lower rtol{or_atol}{or_scheme}.")
OR_LOWER_ATOL = Kind("or_lower_atol", Severity.REMARK, ", or lower atol or leave it out")
OR_TAKE_ROSENBROCK = Kind(
    "or_take_rosenbrock", Severity.REMARK, "; on a stiff problem, take RODAS4mp"
)
LEAVE_OUT_ATOL = Kind(
    "leave_out_atol",
    Severity.REMARK,
    "The cause is atol, which hides a small value that matters. Leave it out.",
)
GIVE_ATOL = Kind(
    "give_atol",
    Severity.REMARK,
    "The cause is atol: its default hides a small value. Give {atol:.0e}.",
)

# Of a family, whatever the problem.
NO_CONVERGENCE = Kind(
    "no_convergence",
    Severity.NO_ANSWER,
    "{family} has members of order 0, which do not converge to the solution.",
)
NO_STABILITY_FUNCTION = Kind(
    "no_stability_function",
    Severity.REMARK,
    "{family} is a multistep scheme, so it has no stability function of one step: "
    "only order_from_zero is given.",
)
