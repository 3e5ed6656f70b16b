"""Read the values of runs from an earlier result, and give them the form of a study's batches."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.results.layout import names_in, run_variables
from mprk_service.results.names import NO_NAME
from mprk_service.results.variables import RUN_NAMES
from mprk_service.reuse.earlier import Earlier
from mprk_service.running.batch import BatchResult
from mprk_service.running.findings import Finding
from mprk_service.running.plan import REUSED, Batch, Work
from mprk_service.running.subsets import rectangles
from mprk_service.study.study import Study

Arrays = dict[str, NDArray[Any]]


def read_runs(
    study: Study, earlier: Earlier, problems: Indices, schemes: Indices, steps: Indices
) -> Arrays:
    """At these positions of the earlier result. Species and invariants take the study's order."""
    names = run_variables(study).keys() & run_variables(earlier.study).keys()
    names.discard("observed_order")  # it depends on the neighbours, and is found anew
    arrays = {name: earlier.read(name, problems, schemes, steps) for name in sorted(names)}
    for name in names.intersection(RUN_NAMES):
        codes = _positions(names_in(earlier.study, name), names_in(study, name))
        arrays[name] = np.append(codes, NO_NAME).astype(np.int32)[arrays[name]]
    arrays["reference_error"] = earlier.read("reference_error", problems, steps)[:, None]
    if study.save and study.reference:
        arrays["reference_state"] = earlier.read("reference_state", problems)
    species = _positions(study.stored_species, earlier.study.stored_species)
    for name, values in arrays.items():
        if earlier.result.variables[name].dims[-1] == "species":
            arrays[name] = np.where(species == NO_NAME, np.nan, values[..., species])
    return arrays


def as_batches(
    study: Study,
    positions: tuple[Indices, Indices, Indices],
    taken: Flags,
    arrays: Mapping[str, NDArray[Any]] | None,
    findings: list[Finding],
) -> Iterator[tuple[Work, BatchResult]]:
    """Those of the runs at the study's `positions` that are `taken`, each batch with its notes."""
    problems, schemes, steps = positions
    for k, step in enumerate(steps.tolist()):
        for rows, columns in rectangles(taken[..., k]):
            batch = Batch.of(problems[rows], schemes[columns], REUSED, 0, step)
            own: Arrays = {}
            for name, values in (arrays or {}).items():
                if name == "reference_error":
                    own[name] = values[rows, :, k]
                elif name != "reference_state":
                    own[name] = _compact(values[:, :, k].take(rows, 0).take(columns, 1))
                elif batch.first_scheme == step == 0:
                    own[name] = values[rows]
            about = [finding for finding in findings if _meets(finding, batch)]
            yield Work(batch, len(rows) * len(columns), 0), BatchResult.of(study, own, about)


def _positions(names: Collection[str], among: Collection[str]) -> Indices:
    position = {name: i for i, name in enumerate(among)}
    return np.array([position.get(name, NO_NAME) for name in names], dtype=np.int64)


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """Once, if all runs have the same bits."""
    bits = values.view(f"u{values.itemsize}")
    return values[:1, :1] if (bits == bits[:1, :1]).all() else values


def _meets(finding: Finding, batch: Batch) -> bool:
    first = batch.first_problem, batch.first_scheme, batch.step
    last = batch.last_problem - 1, batch.last_scheme - 1, batch.step
    ranges = zip(finding.first, finding.last, first, last, strict=True)
    return all(a <= d and c <= b for a, b, c, d in ranges)
