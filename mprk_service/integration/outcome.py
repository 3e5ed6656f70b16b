"""What comes back from running an ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.accumulators.accumulator import Accumulators
from mprk_service.integration.status import Status
from mprk_service.kernel.kernel import Runs


@dataclass(frozen=True)
class Outcome:
    """One entry for each run."""

    status: Indices
    metrics: dict[str, Array]
    """With the outputs, by their names in a result. NaN for a run that is not ok."""
    counts: Mapping[str, Array]
    """Steps and costs, by their names in a result."""
    y: Array
    causes: Mapping[int, Diagnostic]
    """Why they ended early, for the first run of each kind of trouble, where the loop knows."""
    output_doubts: Mapping[str, Array]
    """By output, the share of its size that may be wrong."""


def conclude(
    status: Indices,
    accumulators: Accumulators,
    runs: Runs,
    counts: Mapping[str, Array],
    causes: Mapping[int, Diagnostic],
) -> Outcome:
    """A run whose state or metrics overflowed is not ok. An infinite output is the model's own."""
    values = accumulators.finish(runs)
    metrics = [x for name, x in values.items() if not name.startswith(("output_", "state"))]
    overflowed = ~np.isfinite(runs["y"]).all(axis=0) | np.isinf(np.vstack(metrics)).any(axis=0)
    status = np.where((status == Status.OK) & overflowed, Status.NOT_FINITE, status)
    kept = {name: np.where(status == Status.OK, x, np.nan) for name, x in values.items()}
    return Outcome(status, kept, counts, runs["y"], causes, accumulators.doubts(runs))
