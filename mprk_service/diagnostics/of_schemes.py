"""What limits a family: one's own on any problem, and a `keep` family on some."""

from mprk_service.diagnostics.diagnostic import Kind, Severity

ORDER_DEPENDS_ON_SIZE = Kind(
    "order_depends_on_size",
    Severity.INACCURATE,
    "{scheme} has order {order} only while all values are {within}, and else order {outside}: "
    "a formula in it depends on their unit, as a fixed bound or an added constant does.",
)

INVARIANTS_NOT_FOUND = Kind(
    "invariants_not_found",
    Severity.INACCURATE,
    "the search for invariants gave up, since the mechanism is large and densely coupled. "
    "So they are not kept, not even by a keep family. Declare them under invariants.",
)
FALSE_INVARIANT = Kind(
    "false_invariant",
    Severity.INACCURATE,
    "the rates change {name}, so it is no invariant. A keep family holds it constant all the "
    "same, and so solves other equations. Correct it, or take it out of invariants.",
)

# The figure `within` of ORDER_DEPENDS_ON_SIZE.
ABOVE = Kind("above", Severity.INACCURATE, "above about {least}")
BELOW = Kind("below", Severity.INACCURATE, "below about {most}")
BETWEEN = Kind("between", Severity.INACCURATE, "between about {least} and {most}")
