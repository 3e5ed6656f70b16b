"""How schemes do at each step size by itself, over all problems."""

from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import Cases


class AtEachStep(NamedTuple):
    """Arrays of shape (scheme, step). The errors are NaN where a run fails, or none is judged."""

    fails: Flags
    mean_error: Array
    """The geometric mean."""
    largest_error: Array


def at_each_step(cases: Cases, part: slice) -> AtEachStep:
    shape = len(range(cases.result.sizes["scheme"])[part]), cases.state.shape[-1]
    fails, log_sum, largest = np.zeros(shape, dtype=bool), np.zeros(shape), np.zeros(shape)
    for rows in cases.problem_slices:
        status, comparable = cases.status(rows, part), cases.comparable(rows)
        errors = cases.comparable_errors(rows, part)
        failed = cases.finished(rows) & (status != Status.OK) | (comparable & np.isnan(errors))
        fails |= failed.any(axis=0)
        log_sum += np.where(comparable, np.log(errors), 0).sum(axis=0)
        largest = np.maximum(largest, np.where(comparable, errors, 0).max(axis=0))
    problems = cases.comparable(slice(None)).sum(axis=0)
    known = ~fails & (problems > 0)
    mean = np.exp(log_sum / np.maximum(problems, 1))
    return AtEachStep(fails, np.where(known, mean, np.nan), np.where(known, largest, np.nan))
