import json

import numpy as np
import pytest
import xarray as xr

from mprk_service.results import tables


@pytest.mark.parametrize("cells", [1, 2, 5, 7, 12, 13, 59, 60])
def test_the_size_of_the_pieces_changes_nothing(monkeypatch, cells):
    values = np.arange(60.0).reshape(5, 3, 4)
    values[1, 2, 3], values[4, 0, 0] = np.nan, np.inf
    dataset = xr.Dataset({"state": (("a", "b", "c"), values, {"unit": "m"})}, {"a": [*"vwxyz"]})
    monkeypatch.setattr(tables, "_CELLS_AT_ONCE", cells)
    pieces = list(tables.json_chunks(dataset))
    assert json.loads(b"".join(pieces)) == tables.jsonable(dataset.to_dict())
    assert all(pieces)  # an empty one would end a download
    assert max(piece.count(b".0") for piece in pieces) <= cells
