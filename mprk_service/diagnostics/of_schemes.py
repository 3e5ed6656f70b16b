"""What limits a family of one's own, whatever the problem."""

from mprk_service.diagnostics.diagnostic import Kind, Severity

ORDER_DEPENDS_ON_SIZE = Kind(
    "order_depends_on_size",
    Severity.INACCURATE,
    "{scheme} has order {order} only while all values are {within}, and else order {outside}: "
    "a formula in it depends on their unit, as a fixed bound or an added constant does.",
)

# Its figure `within`.
ABOVE = Kind("above", Severity.INACCURATE, "above about {least}")
BELOW = Kind("below", Severity.INACCURATE, "below about {most}")
BETWEEN = Kind("between", Severity.INACCURATE, "between about {least} and {most}")
