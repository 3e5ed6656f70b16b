"""Hold another system's result against this machine's."""

import numpy as np
import xarray as xr


def with_other_bits(here: xr.Dataset, there: xr.Dataset) -> list[str]:
    """The variables that differ, or that one of them lacks."""
    ours, theirs = _bits(here), _bits(there)
    return sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name))


def _bits(result: xr.Dataset) -> dict[str, object]:
    """All NaNs are one: x86 and Arm give them other signs."""
    arrays = {str(name): variable.values for name, variable in result.variables.items()}
    return {
        name: np.where(np.isnan(x), np.nan, x).tobytes() if x.dtype.kind == "f" else x.tolist()
        for name, x in arrays.items()
    }
