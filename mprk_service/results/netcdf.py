"""Read and write NetCDF-4 files, under the lock that the library needs.

Text is written as characters, never as NC_STRING, so that every common reader opens the files.
"""

import errno
import os
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from mprk_service.errors import Fault, InputError
from mprk_service.files import replacing
from mprk_service.reading.netcdf_library import LibraryError, name_for_library
from mprk_service.results.variables import FORMAT_VERSION

# The NetCDF C library is not thread-safe. Each call takes the lock, so long jobs interleave.
_LOCK = threading.RLock()
_BYTES_OF_HEADERS = 2**17
_VALUES_AT_ONCE = 2**18


@contextmanager
def _library() -> Iterator[None]:
    """Holds the lock, and keeps the library's failures apart from the caller's own."""
    try:
        with _LOCK:
            yield
    except (RuntimeError, OSError) as error:
        raise LibraryError(errno.EIO, str(getattr(error, "strerror", None) or error)) from error


class Writer:
    """An open file, as `writing` gives it."""

    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file = file

    def attributes(self, attributes: Mapping[Any, Any], variable: str | None = None) -> None:
        """Sets attributes of a variable, or else of the file."""
        with _library():
            target = self._file[variable] if variable else self._file
            for name, value in attributes.items():
                target.setncattr(name, value.encode() if isinstance(value, str) else value)

    def define(
        self, name: str, sizes: Mapping[Any, int], kind: Any, attributes: Mapping[Any, Any]
    ) -> None:
        """Adds a variable. `kind` is a NumPy type, or for text its width in bytes."""
        if isinstance(kind, int):
            sizes, kind = {**sizes, f"{name}_length": max(kind, 1)}, "S1"
            attributes = {**attributes, "_Encoding": "utf-8"}
        with _library():
            for dimension, size in sizes.items():
                if dimension not in self._file.dimensions:
                    self._file.createDimension(dimension, size)
            variable = self._file.createVariable(name, kind, tuple(sizes), fill_value=False)
            variable.set_auto_chartostring(False)
            variable.set_auto_maskandscale(False)
        self.attributes(attributes, name)

    def write(self, name: str, region: tuple[slice, ...], values: Any) -> None:
        """Fills a region of a variable, or all of it if `region` is empty."""
        with _LOCK:
            variable = self._file[name]
            width = variable.shape[-1] if variable.dtype == "S1" else None
        if width:
            try:
                texts = np.array(values, f"S{width}").ravel()
            except UnicodeEncodeError:
                texts = np.array([text.encode() for text in np.ravel(values)], f"S{width}")
            values = texts.view("S1").reshape(*np.shape(values), width)
        values = np.asarray(values, order="C")
        with _library():
            variable[region or ...] = values


@contextmanager
def writing(path: Path, size: int) -> Iterator[Writer]:
    """Opens a file of about `size` bytes, which appears at `path` whole or not at all."""
    # HDF5 copes badly with a disk that fills up under it.
    if shutil.disk_usage(path.parent).free < size + _BYTES_OF_HEADERS:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
    with replacing(path) as unfinished:
        unfinished.touch()  # the library calls every failure to create a file "Permission denied"
        with name_for_library(unfinished, to_write=True) as name:
            try:
                with _created(name) as file:
                    yield Writer(file)
            except LibraryError as error:
                error.filename = str(path)
                raise
        with unfinished.open("r+b") as written:
            os.fsync(written.fileno())


@contextmanager
def _created(name: str) -> Iterator[netCDF4.Dataset]:
    try:
        with _library():
            file = netCDF4.Dataset(name, "w")
        try:
            yield file
        finally:
            with _library():
                file.close()
    except LibraryError:
        try:
            _raise_if_out_of_room(Path(name))
        finally:
            with suppress(OSError):
                os.truncate(name, 0)  # after a failure the library keeps it open, and its room
        raise


def _raise_if_out_of_room(unfinished: Path) -> None:
    """The library does not say why a write failed, so ask the system by writing some more."""
    with unfinished.open("ab") as file:
        file.write(bytes(2**20))
        file.flush()
        os.fsync(file.fileno())


def slabs(shape: Sequence[int], most: int) -> Iterable[tuple[slice, ...]]:
    """Cut an array into pieces of up to `most` values, which follow each other in C order."""
    cuts: list[list[slice]] = []
    for size in reversed(shape):
        step = max(1, min(size, most))
        cuts.append([slice(at, min(at + step, size)) for at in range(0, size, step)])
        most //= max(size, 1)
    return product(*reversed(cuts))


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Writes piece by piece, so that a large selection is never in memory."""
    with writing(path, dataset.nbytes) as writer:
        writer.attributes(dataset.attrs)
        for key, variable in dataset.variables.items():
            name, attributes, kind = str(key), dict(variable.attrs), variable.dtype
            pieces, width = list(slabs(variable.shape, _VALUES_AT_ONCE)), None
            if kind.kind in "OUT":
                texts = (text for at in pieces for text in variable[at].values.ravel().tolist())
                width = max(len(text.encode()) for text in texts)
            extra = [str(c) for c in dataset[name].coords if c not in dataset.dims]
            if name in dataset.data_vars and extra:
                attributes["coordinates"] = " ".join(extra)
            writer.define(name, variable.sizes, kind if width is None else width, attributes)
            for region in pieces:
                writer.write(name, region, variable[region].values)


@contextmanager
def open_result(path: Path) -> Iterator[xr.Dataset]:
    """Opens and checks a result. Not even its labels are read until used, so select by position."""
    with ExitStack() as stack:
        try:
            name = stack.enter_context(name_for_library(path))
            with _LOCK:
                dataset = xr.open_dataset(
                    name, engine="netcdf4", lock=_LOCK, cache=False, create_default_indexes=False
                )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(Fault("result", f"cannot open {path}: {cause}.")) from None
        stack.callback(_close, dataset)
        version = dataset.attrs.get("format_version")
        if version is None or "status" not in dataset:
            raise InputError(Fault("result", f"{path} is not the result of a study."))
        if int(version) > FORMAT_VERSION:
            raise InputError(Fault("result", f"{path} has format {version}. Upgrade mprk-service."))
        yield dataset


def _close(dataset: xr.Dataset) -> None:
    with _LOCK:
        dataset.close()


def load_result(path: Path) -> xr.Dataset:
    """Reads a whole result into memory."""
    with name_for_library(path) as name, _LOCK:
        return xr.load_dataset(name, engine="netcdf4", lock=_LOCK)
