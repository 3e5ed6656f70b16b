"""Save a result as NetCDF, CSV or JSON, by the ending of the file's name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mprk_service.errors import Fault, InputError, check_output, shown
from mprk_service.files import check_not_in_use

_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5", "")
_TABLES = (".csv", ".json")


def is_table(output: Path, offered: str = ".nc, .csv or .json") -> bool:
    """Whether the ending asks for CSV or JSON, not NetCDF. Any other is refused."""
    ending = output.suffix.lower()
    # In `run-0.5` or `a.b_2` the dot starts no ending.
    if ending[1:2].isalpha() and ending[1:].isalnum() and ending not in (*_NETCDF, *_TABLES):
        message = f"the ending decides the format: use {offered}, not {shown(ending)}."
        raise InputError(Fault("output", message))
    return ending in _TABLES


@contextmanager
def saving(output: Path) -> Iterator[Path]:
    """Gives the place to write a NetCDF result to. On leaving, it has become `output`."""
    check_output(output)
    check_not_in_use(output)
    if not is_table(output):
        yield output
        return
    netcdf = output.with_name(f".{output.name}.nc")
    yield netcdf
    from mprk_service.results.netcdf import open_result
    from mprk_service.results.tables import write_table

    try:
        with open_result(netcdf) as result:
            write_table(result, output)
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror}. The result is kept as NetCDF", str(netcdf)
        ) from error
    netcdf.unlink()
