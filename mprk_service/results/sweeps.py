"""The sweeps in a result: which variants belong together, and what varies among them."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.results.variables import is_output
from mprk_service.study.draws import NUMBERS

_LABELS_AT_ONCE = 2**15
_VALUE = re.compile(r"=[-+.0-9e]+(?=[,)])")


class Factor(NamedTuple):
    """A swept parameter, or the number of a sample or a variant."""

    name: str
    values: Array
    """Its distinct values, in rising order."""
    places: Indices
    """Where each variant lies among them."""
    drawn: dict[str, Array]
    """If it numbers samples or variants: the parameters that go with each number."""


@dataclass(frozen=True)
class Sweep:
    """The variants whose labels differ in their numbers alone."""

    result: xr.Dataset
    name: str
    problem: str
    """The name, less the parameters that tell two sweeps of one problem apart."""
    positions: Indices

    def read(self, name: str, **region: slice) -> xr.Variable:
        """A variable at these variants, within the slices that are given for other dimensions.

        It reads their whole range and thins that in memory: NetCDF reads scattered places one by
        one.
        """
        first, last = self.positions[[0, -1]].tolist()
        region |= {"problem": slice(first, last + 1)}
        variable = self.result.variables[name].isel(region, missing_dims="ignore").compute()
        if last - first + 1 == len(self.positions):
            return variable
        return variable.isel(problem=self.positions - first, missing_dims="ignore")

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """The parameters that vary, with each variant's value."""
        names = (str(name) for name in self.result.coords if str(name).startswith("param_"))
        columns = ((name.removeprefix("param_"), self.read(name).values) for name in names)
        return {name: column for name, column in columns if np.ptp(column) > 0}

    @cached_property
    def factors(self) -> list[Factor]:
        """The axes of the sweep: its swept parameters, then the numbers of samples or variants."""
        left, numbers = dict(self.parameters), []
        for name in sorted((n for n in left if n.rstrip("_") in NUMBERS), reverse=True):
            if name not in left:
                continue
            values, first, index = np.unique(left.pop(name), True, True)
            drawn = {k: v[first] for k, v in left.items() if np.array_equal(v[first][index], v)}
            left = {key: column for key, column in left.items() if key not in drawn}
            numbers.append(Factor(name, values, index, drawn))
        axes = [Factor(k, *np.unique(v, return_inverse=True), {}) for k, v in left.items()]
        return axes + numbers

    @property
    def inputs(self) -> dict[str, Array]:
        """The `parameters`, without the numbers of draws."""
        numbers = [factor.name for factor in self.factors if factor.drawn]
        return {name: column for name, column in self.parameters.items() if name not in numbers}


def sweeps(result: xr.Dataset) -> list[Sweep]:
    """A result's sweeps, in its order. A problem that is not swept is a sweep of one variant."""
    labels, parts = result["problem"].variable, defaultdict[str, list[Indices]](list)
    for start in range(0, len(labels), _LABELS_AT_ONCE):
        text = "\n".join(labels[start : start + _LABELS_AT_ONCE].values.tolist())
        codes, forms = pd.factorize(np.array(_VALUE.sub("=", text).split("\n"), dtype=object))
        for code, form in enumerate(forms):
            parts[form].append(start + np.flatnonzero(codes == code))
    problems = {form: form.rpartition("(")[0] if form.endswith("=)") else form for form in parts}
    uses = Counter(problems.values())
    return [
        Sweep(
            result,
            form.replace("=", "") if uses[name] > 1 and form != name else name,
            name,
            np.concatenate(parts[form]),
        )
        for form, name in problems.items()
    ]


def output_names(result: xr.Dataset) -> list[str]:
    """The variables that hold the problems' own outputs, each named `output_<name>`."""
    return [str(name) for name in result.data_vars if is_output(str(name))]
