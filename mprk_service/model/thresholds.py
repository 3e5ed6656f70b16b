"""The sizes below which a value of a species stops to count, shared by runs and references.

A threshold that only one module needs stands at the top of that module, with its reason.
"""

NEGLIGIBLE_SHARE = 1e-12
"""Of the largest species. Below it a species is absent, and has no relative error."""

SMALLEST_FOLLOWED = 1e-130
"""Adaptive steps follow a species that can grow back down to this value. It lies well above the
guard on denominators, `GUARD`, so that the guard does not show in an error."""

SMALLEST_RESOLVED = 1e-120
"""The same for references, whose squared tolerance would underflow not far below it."""
