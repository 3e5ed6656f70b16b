"""Ranges of parameters, and samples of them.

The samples are scrambled Sobol points: they fill the box of the ranges more evenly than random
points do, best when their number is a power of 2. More samples with the same seed keep the earlier
ones.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.frontend.expressions.parser import constant
from mprk_service.reading.field import Field, each
from mprk_service.study.axes import RANGES, AxisReader, geomspace, whole_number
from mprk_service.study.grids import Grid

SAMPLING_KEYS = ("samples", "seed")
_MOST_RANGES = 21201  # SciPy has no direction numbers for more
_TABLE_SIZE = 1024
_NARROWEST = 1e-6
"""Relative. In a narrower range, two samples could round to the same double."""


class Range(NamedTuple):
    low: float
    high: float
    log: bool

    def at(self, fractions: Array) -> Array:
        """The values that lie these fractions of the way from `low` to `high`."""
        if not self.log:
            return np.clip(self.low + (self.high - self.low) * fractions, self.low, self.high)
        # Tables, ten bits at a time: NumPy's exp has other last digits on other processors.
        values, table = np.ones_like(fractions), geomspace(self.low, self.high, _TABLE_SIZE + 1)
        for _ in range(3):
            digits, fractions = np.divmod(fractions * _TABLE_SIZE, 1)
            values *= table[digits.astype(int)]
            table = geomspace(1.0, float(table[1] / table[0]), _TABLE_SIZE + 1)
        values *= 1 + fractions * (table[-1] - 1)
        return np.clip(values, self.low, self.high)


def is_range(field: Field) -> bool:
    """Whether a parameter is given as `uniform` or `loguniform`."""
    return isinstance(field.value, dict) and any(kind in field.value for kind in RANGES)


def read_range(field: Field) -> Range:
    if len(field.value) != 1:
        field.refuse("must hold one range alone. Write samples and seed beside parameters.")
    ((kind, spec),) = field.mapping().items()
    if not isinstance(spec.value, list) or len(spec.value) != 2:
        spec.refuse("must be [from, to], such as [0.5, 2], with no decimal comma and no count.")
    low, high = each(constant, spec.entries())
    if not low < high:
        spec.refuse(f"must rise, but {high:g} is not above {low:g}.")
    if kind == "loguniform" and low <= 0:
        spec.refuse("needs two ends above 0.")
    if not np.isfinite(high - low):
        spec.refuse("spans more than a double can hold.")
    if high - low < _NARROWEST * abs(high):
        spec.refuse("is too narrow to sample: its ends must differ in the first six digits.")
    return Range(low, high, kind == "loguniform")


def sobol_points(ranges: Sequence[Range], samples: int, seed: int) -> list[Array]:
    """For each range, its value in each sample."""
    from scipy.stats import qmc

    engine = qmc.Sobol(len(ranges), rng=seed)
    # SciPy warns of a first draw whose size is no power of 2.
    fractions = np.concatenate([engine.random(1), engine.random(samples - 1)])
    return [span.at(column) for span, column in zip(ranges, fractions.T, strict=True)]


def read_samples(
    entry: Field, ranges: Mapping[str, Range], read_axis: AxisReader
) -> dict[str, Array]:
    """Each range's sampled values, as the entry's `samples` and `seed` ask."""
    if not ranges:
        for key in (key for key in SAMPLING_KEYS if key in entry):
            entry[key].refuse("needs a parameter with a range, such as k: {uniform: [0.5, 2]}.")
        return {}
    samples = whole_number(entry.required("samples", "1024. A range needs their number."))
    seed = whole_number(entry["seed"]) if "seed" in entry else 0
    if not 1 <= samples <= 2**30:
        entry["samples"].refuse("must lie between 1 and 2^30.")
    if not 0 <= seed < 2**53:
        entry["seed"].refuse("must lie between 0 and 2^53.")
    if len(ranges) > _MOST_RANGES:
        entry["samples"].refuse(f"can cover at most {_MOST_RANGES} ranges.")
    read_axis.count(entry["samples"], samples * len(ranges), "sampled_values")
    return dict(zip(ranges, sobol_points(list(ranges.values()), samples, seed), strict=True))


def sampled_grid(entry: Field, parameters: Sequence[Field], read_axis: AxisReader) -> Grid:
    """One axis for each parameter. The ranges are sampled together, and crossed with the rest."""
    read = each(lambda p: read_range(p) if is_range(p) else read_axis(p), parameters)
    ranges = {str(i): span for i, span in enumerate(read) if isinstance(span, Range)}
    drawn = read_samples(entry, ranges, read_axis)
    axes = [drawn[str(i)] if isinstance(axis, Range) else axis for i, axis in enumerate(read)]
    return Grid(axes, joined=[tuple(map(int, ranges))] if ranges else ())
