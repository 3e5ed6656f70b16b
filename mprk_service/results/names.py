"""Variables that hold a name for each run or problem, such as `worst_species`.

A name is stored as its position in the variable's attribute `names`, a JSON list. Text would take
many times the room, and a dimension for the names would multiply the rows of `to_dataframe`.
"""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

NO_NAME = -1


def names_attribute(names: Iterable[str]) -> dict[str, str]:
    return {"names": json.dumps(list(names))}


def names_of(variable: "xr.DataArray | xr.Variable") -> list[str]:
    """What its values stand for. The last entry, which NO_NAME picks, is empty."""
    return [*json.loads(variable.attrs.get("names", "[]")), ""]


def name_at(result: "xr.Dataset", variable: str, **position: int) -> str:
    """The name at one position along the dimensions; empty if the result has none there."""
    if variable not in result.data_vars:
        return ""
    stored = result.variables[variable]
    code = stored.isel(position, missing_dims="ignore").values.item()
    return names_of(stored)[int(code) if code >= 0 else NO_NAME]  # a merge leaves NaN in holes
