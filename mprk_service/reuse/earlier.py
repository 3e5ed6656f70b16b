"""An earlier result, if its runs can stand for those of a study."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Indices
from mprk_service.errors import InputError
from mprk_service.results.arrays import LABELS_AT_ONCE
from mprk_service.results.layout import run_variables
from mprk_service.results.provenance import NUMERICS, RELEASE, own_versions
from mprk_service.results.variables import STABILITY, is_output
from mprk_service.running.findings import Finding
from mprk_service.study.content_keys import measures_key, study_key
from mprk_service.study.study import Study, accepted_study

_VALUES_AT_ONCE = 2**20


class NotReusableError(Exception):
    """Its argument says why."""


@dataclass(frozen=True)
class Earlier:
    result: xr.Dataset
    study: Study
    """The one that it is the result of."""
    findings: list[Finding]

    @classmethod
    def for_study(cls, result: xr.Dataset, study: Study) -> Self:
        """Raises NotReusableError unless equal keys are sure to mean equal runs."""
        about = result.attrs
        if RELEASE not in about:
            raise NotReusableError("it has lost its attributes")
        if about.get(NUMERICS) != own_versions()[NUMERICS]:
            raise NotReusableError(f"release {about[RELEASE]} has computed it, with other numerics")
        try:
            contents, own = json.loads(about["contents"]), accepted_study(about["study"])
            key, findings = contents["key"], list(map(Finding.from_json, contents["findings"]))
        except (InputError, KeyError, TypeError, ValueError):
            raise NotReusableError("its attributes cannot be read") from None
        if measures_key(own) != measures_key(study):
            raise NotReusableError("it measures other things, by reference, save or analyses")
        if study_key(own) != key:
            raise NotReusableError("its study now gives other problems or schemes than it did")
        if not _is_as_written(result, own):
            raise NotReusableError("it was cut, rearranged or merged after it was written")
        lacking = [name for name in run_variables(study) if name not in run_variables(own)]
        if lacking := [name for name in lacking if not is_output(name)]:
            raise NotReusableError(f"it lacks {lacking[0]}")
        return cls(result, own, findings)

    def read(self, name: str, *positions: Indices) -> NDArray[Any]:
        """A variable at the product of these positions along its first dimensions.

        They may lie anywhere, so it is read in windows of a bounded size.
        """
        variable = self.result.variables[name]
        inner = variable.shape[len(positions) :]
        found = np.empty((*map(len, positions), *inner), variable.dtype)
        room, windows = _VALUES_AT_ONCE // max(1, int(np.prod(inner))), []
        for at in reversed(positions):
            width = max(1, min(room, int(np.ptp(at)) + 1))
            windows.append(list(_windows(at, width)))
            room //= width
        for window in product(*reversed(windows)):
            ranges, offsets, places = zip(*window, strict=True)
            values = variable[ranges].values
            for axis, offset in enumerate(offsets):
                values = values.take(offset, axis)
            if values.shape == found.shape:
                return np.asarray(values)
            found[np.ix_(*places)] = values
        return found


def _windows(positions: Indices, width: int) -> Iterator[tuple[slice, Indices, Indices]]:
    """Ranges that hold them all. Each with its positions: within it, and among the `positions`."""
    window = (positions - positions.min()) // width
    order = np.argsort(window, kind="stable")
    for places in np.split(order, 1 + np.flatnonzero(np.diff(window[order]))):
        at = positions[places]
        yield slice(int(at.min()), int(at.max()) + 1), at - at.min(), places


def _is_as_written(result: xr.Dataset, study: Study) -> bool:
    """Whether each run still lies where the study has it, since its keys come from there."""
    axis = study.step_axis.name
    of_runs = ("problem", "scheme", axis)
    dimensions = {name: (*of_runs, *v.inner) for name, v in run_variables(study).items()}
    dimensions |= {name: (name,) for name in of_runs} | {"reference_error": ("problem", axis)}
    if "stability" in study.analyses:
        dimensions |= dict.fromkeys(STABILITY, ("scheme",))
    coordinates: dict[str, Any] = {axis: study.step_axis.values}
    if study.species_values:
        coordinates["species"] = list(study.stored_species)
    if study.save:
        coordinates["time"] = study.save.times
    if study.save and study.reference:
        dimensions["reference_state"] = ("problem", "time", "species")
    found = result.variables
    return (
        all(name in found and found[name].dims == dims for name, dims in dimensions.items())
        and found["status"].shape == study.shape
        and found["status"].dtype.kind == "i"  # a hole makes it a float
        and all(k in found and np.array_equal(found[k].values, v) for k, v in coordinates.items())
        and all(
            found[name][start : start + LABELS_AT_ONCE].values.tolist()
            == entries.labels(start, min(start + LABELS_AT_ONCE, entries.size))
            for name, entries in (("problem", study.problems), ("scheme", study.schemes))
            for start in range(0, entries.size, LABELS_AT_ONCE)
        )
    )
