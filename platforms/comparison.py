"""Hold another system's result against this machine's.

The runs must have the same bits. References come from NumPy and SciPy, whose last bits depend on
the system, so errors need only agree as far as the references' own errors allow.
"""

import sys

import numpy as np
import xarray as xr

_FROM_THE_REFERENCE = {
    *("error", "error_max", "error_end", "observed_order", "oscillation", "reference_error"),
    *("worst_species_size", "worst_species_share"),
}
_ROUND_OFF = 1e-14  # the ranking tells no smaller errors apart


def compare(here: xr.Dataset, there: xr.Dataset) -> str:
    """Says how far they agree, or exits with what differs."""
    if set(here.variables) != set(there.variables) or not here["status"].equals(there["status"]):
        sys.exit("The results differ in their variables, or in the status of a run.")
    other_bits = [str(name) for name in here.variables if _bits(here[name]) != _bits(there[name])]
    if wrong := [name for name in other_bits if name not in _FROM_THE_REFERENCE]:
        sys.exit(f"The runs have other bits in {', '.join(wrong)}.")
    allowed = (here["reference_error"] + there["reference_error"]).fillna(0) + _ROUND_OFF
    for name in ("error", "error_max"):
        both_missing = here[name].isnull() & there[name].isnull()
        if not (both_missing | (abs(here[name] - there[name]) <= allowed)).all():
            sys.exit(f"{name} differs by more than the references' own errors.")
    return (
        f"All {here['status'].size} runs have this machine's bits. "
        f"Through their references, these differ: {', '.join(other_bits) or 'none'}."
    )


def _bits(variable: xr.DataArray) -> object:
    """All NaNs are one: x86 and Arm give them other signs."""
    values = variable.values
    if values.dtype.kind != "f":
        return values.tolist()
    return np.where(np.isnan(values), np.nan, values).tobytes()
