"""Write a result as CSV or JSON.

JSON keeps the attributes, with the notes in `message` and `diagnostics`. CSV has no place for them:
only each run's status tells of trouble there, and in a partial result the column `partial`.
"""

import json
import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mprk_service.files import replacing
from mprk_service.integration.status import Status
from mprk_service.results.names import NO_NAME, names_of
from mprk_service.results.netcdf import slabs

_CELLS_AT_ONCE = 2**16
_STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)


def write_table(dataset: xr.Dataset, path: Path) -> None:
    """As CSV or JSON, by the ending. The file appears whole or not at all."""
    chunks = csv_chunks if path.suffix.lower() == ".csv" else json_chunks
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        file.writelines(chunks(dataset))


def csv_chunks(dataset: xr.Dataset) -> Iterator[bytes]:
    """One run in each row, at full precision, with an empty cell for NaN."""
    sizes = dataset["status"].sizes
    inner = [str(name) for name in dataset.dims if name not in sizes]
    names = list(dict.fromkeys([*sizes, *dataset.coords, "status", *dataset.data_vars]))
    names = [name for name in names if name not in inner]
    if "scheme" in sizes and "not_run" in dataset["status"].attrs.get("flag_meanings", ""):
        dataset, names = dataset.assign(partial="true"), [*names, "partial"]
    # A byte-order mark trips some readers, but spreadsheets need it for anything beyond ASCII.
    beyond_ascii = "\\u" in dataset.attrs.get("study", "\\u")  # JSON escapes such characters
    encoding = "utf-8-sig" if beyond_ascii else "ascii"
    header = [heading for name in names for heading in _headings(dataset, str(name), inner)]
    yield (",".join(map(text_cell, header)) + "\r\n").encode(encoding)
    at_once = max(1, _CELLS_AT_ONCE // len(header))
    for large in slabs(list(sizes.values()), 32 * at_once):
        region = dict(zip(sizes, large, strict=True))
        loaded = [dataset.variables[n].isel(region, missing_dims="ignore").compute() for n in names]
        for small in slabs([at.stop - at.start for at in large], at_once):
            part = dict(zip(sizes, small, strict=True))
            shape = {name: at.stop - at.start for name, at in part.items()}
            columns = []
            for name, whole in zip(names, loaded, strict=True):
                variable = whole.isel(part, missing_dims="ignore")
                cells = xr.Variable(variable.dims, _cells(name, variable))
                own = {key: size for key, size in cells.sizes.items() if key in inner}
                table = cells.set_dims(own | shape).values.reshape(-1, math.prod(shape.values()))
                columns += table.tolist()
            yield "".join([",".join(row) + "\r\n" for row in zip(*columns, strict=True)]).encode()


def _headings(dataset: xr.Dataset, name: str, inner: list[str]) -> list[str]:
    """One for each of a run's values, such as `error`, `species_error[A]` or `state[0.5][A]`."""
    labels = [dataset[key].values.tolist() for key in dataset.variables[name].dims if key in inner]
    return [name + "".join(f"[{label}]" for label in each) for each in product(*labels)]


def _cells(name: object, variable: xr.Variable) -> Any:
    values = variable.values
    if name == "status":
        return _STATUS_NAMES[values]
    if "names" in variable.attrs:
        codes = np.nan_to_num(values, nan=NO_NAME).astype(np.int64)
        return np.array(list(map(text_cell, names_of(variable))), dtype=object)[codes]
    items = values.ravel().tolist()
    if values.dtype.kind in "OUT":
        cells = list(map(text_cell, items))
    else:
        cells = [number_cell(item) for item in items]
    return np.array(cells, dtype=object).reshape(values.shape)


def number_cell(value: float) -> str:
    """A CSV cell at full precision; empty for NaN."""
    return "" if math.isnan(value) else repr(value)


def text_cell(text: str) -> str:
    """A CSV cell that every reader takes as text."""
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):  # a spreadsheet would run it
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if any(c in text for c in ',;"\r\n') else text


def jsonable(value: Any) -> Any:
    """Nested values as plain ones. NaN becomes null, and infinity "Infinity" or "-Infinity"."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and not np.isinf(value).any():
        cells = value.astype(object)
        cells[np.isnan(value)] = None
        return cells.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist()) if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def json_chunks(dataset: xr.Dataset) -> Iterator[bytes]:
    """The form that `xarray.Dataset.from_dict` reads, in pieces of bounded size."""
    yield f'{{"dims":{_json(dict(dataset.sizes))},"attrs":{_json(dataset.attrs)}'.encode()
    for group, names in (("coords", dataset.coords), ("data_vars", dataset.data_vars)):
        yield f',"{group}":{{'.encode()
        for i, name in enumerate(names):
            variable = dataset.variables[name]
            head = _json({"dims": variable.dims, "attrs": variable.attrs})[:-1]
            yield f'{"," if i else ""}{_json(name)}:{head},"data":'.encode()
            yield from _nested_lists(variable)
            yield b"}"
        yield b"}"
    yield b"}"


def _nested_lists(variable: xr.Variable) -> Iterator[bytes]:
    if variable.size <= _CELLS_AT_ONCE:
        yield _json(variable.values).encode()
        return
    rows = _CELLS_AT_ONCE * len(variable) // variable.size
    for start in range(0, len(variable), max(rows, 1)):
        yield b"," if start else b"["
        if rows:
            yield _json(variable[start : start + rows].values)[1:-1].encode()
        else:
            yield from _nested_lists(variable[start])
    yield b"]"


def _json(value: object) -> str:
    return json.dumps(jsonable(value), allow_nan=False, separators=(",", ":"))
