"""Put the runs that earlier results hold into a study's checkpoint, before the rest is computed."""

import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from mprk_service.errors import Fault, InputError, shown
from mprk_service.results.netcdf import open_result
from mprk_service.reuse.taking import Reuse
from mprk_service.running.plan import Batch
from mprk_service.study.study import Study
from mprk_workers.storage import records
from mprk_workers.storage.checkpoint import Checkpoint

Result: TypeAlias = Path | xr.Dataset
Pieces: TypeAlias = Generator[bytes | str, None, None]
"""Records, and at last the words that say what was taken."""


def named_results(given: object) -> list[tuple[str, Result]]:
    """Check what a caller gave as `reuse`: a path or a result, or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str | xr.Dataset | xr.DataArray)
    named: list[tuple[str, Result]] = []
    for each in given if several else [given]:  # type: ignore[attr-defined]
        if isinstance(each, xr.Dataset):
            named.append((f"the result {shown(each.attrs.get('name', ''))}", each))
        elif isinstance(each, str | os.PathLike):
            try:
                with open_result(path := Path(each)):
                    named.append((path.name, path))
            except InputError as error:
                raise InputError(*(replace(f, field="reuse") for f in error.faults)) from None
        else:
            cause = f"takes results or their NetCDF files, not a {type(each).__name__}."
            raise InputError(Fault("reuse", cause))
    return named


def pieces_from(
    results: Iterable[tuple[str, Result]], study: Study, saved: Sequence[Batch], reused: int
) -> Pieces:
    """For a checkpoint that has these batches `saved`, with so many `reused` runs."""
    reuse = Reuse(study, saved, reused)
    for name, result in results:
        with opened(result) as dataset:
            yield from (records.encode(*batch) for batch in reuse.take(dataset, name))
    yield reuse.words


def save_pieces(pieces: Pieces, checkpoint: Checkpoint) -> None:
    with closing(pieces):
        for piece in pieces:
            if isinstance(piece, bytes):
                checkpoint.append(piece)
            else:
                checkpoint.update(checkpoint.provenance._replace(of_results=piece))


def opened(result: Result) -> AbstractContextManager[xr.Dataset]:
    return open_result(result) if isinstance(result, Path) else nullcontext(result)
