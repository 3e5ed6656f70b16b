"""Compute one batch of a study: its references, its runs or its analysis, and its notes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.notes import Note
from mprk_service.integration.accumulators.accumulator import Measures
from mprk_service.integration.accumulators.states import Saving
from mprk_service.integration.adaptive.runs import run_adaptive
from mprk_service.integration.ensemble import Ensemble, Pause
from mprk_service.integration.fixed.metrics_run import run_fixed
from mprk_service.integration.outcome import Outcome
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Listed
from mprk_service.kernel.machine import host
from mprk_service.model.problem import Problem
from mprk_service.properties.stability import stability
from mprk_service.references.reference import References, compute_references
from mprk_service.running.forms import run_by_form
from mprk_service.running.inspection import Inspection
from mprk_service.running.invariant_doubts import invariant_doubts
from mprk_service.running.plan import Batch, Block
from mprk_service.schemes.family import Method
from mprk_service.study.members import members
from mprk_service.study.study import Study


@dataclass(frozen=True)
class BatchResult:
    arrays: dict[str, NDArray[Any]]
    """Each broadcasts to (variants, feasible members, any others). What is absent is NaN."""
    notes: list[Note]
    """For the study's message."""


def block_references(study: Study, block: Block, pause: Pause) -> list[References]:
    """Those of a block's variants, with one entry for each step size."""
    entry, start, stop = next(study.problems.parts(*block))
    if not study.reference:
        return [References.unwanted(stop - start)] * len(study.step_axis)
    problem, parameters = entry.problem, entry.parameters(start, stop)
    if not study.save:
        return compute_references(problem, parameters, study.step_axis.steppings, pause)
    times = study.save.times[study.save.times_in(problem)]
    listed = Listed(np.union1d(problem.t_span, times))
    first, *others, saved = compute_references(
        problem, parameters, [*study.step_axis.steppings, listed], pause
    )
    values = saved.sampler(problem, parameters, listed)(np.searchsorted(listed.values, times))
    return [replace(first, saved=values[study.save.species_in(problem)]), *others]


def batch_members(study: Study, batch: Batch) -> tuple[Method, Array]:
    """The method, and the parameters of its feasible members."""
    table = members(study, batch.first_scheme, batch.last_scheme)
    values = table.values[:, table.computed(batch.family, batch.order)]
    return study.families[batch.family].method(batch.order), values


def run_batch(study: Study, batch: Batch, references: References, pause: Pause) -> BatchResult:
    entry, start, stop = next(study.problems.parts(batch.first_problem, batch.last_problem))
    problem, stepping = entry.problem, study.step_axis.steppings[batch.step]
    # A study of a few runs is done sooner on one vector, which is also quicker to compile.
    vector = host().doubles_per_vector
    width = vector if entry.grid.size * study.schemes.size <= 2 * vector else None
    ensemble = Ensemble(problem, entry.parameters(start, stop), *batch_members(study, batch), width)
    arrays: dict[str, NDArray[Any]] = {"reference_error": references.errors[:, None]}
    if references.saved is not None and batch.first_scheme == 0:  # one batch of each variant
        arrays["reference_state"] = _placed(study, problem, references.saved.transpose(2, 0, 1))
    inspection = Inspection(entry, start, references, stepping)
    found = list(inspection.of_references())
    if not len(ensemble):
        return BatchResult(arrays, [Note.of(each, entry.name) for each in found])

    also, jumps = _saving(study, problem), references.all_jumps(problem)

    def run(part: Ensemble) -> Outcome:
        if isinstance(stepping, Adaptive):
            path = references.path(problem, part.parameters, stepping) if study.reference else None
            return run_adaptive(part, stepping, path, pause, also, jumps)
        sampler = references.sampler(problem, part.parameters, stepping)
        reference = sampler if study.reference else None
        return run_fixed(part, stepping, reference, pause, also=also, jumps=jumps)

    outcome = run_by_form(ensemble, run)
    for name, values in _columns(study, problem, outcome).items():
        constant = (values == values[0]).all()
        by_variant = values.reshape(stop - start, -1, *values.shape[1:])
        arrays[name] = values[:1, None] if constant else by_variant
    found += inspection.of_runs(ensemble, outcome, pause)
    found += [replace(doubt, within=entry.name) for doubt in invariant_doubts(ensemble)]
    notes = [Note.of(each, entry.name) for each in found]
    if not batch.order:
        notes.append(Note.of(of_runs.NO_CONVERGENCE(family=batch.family), batch.family))
    return BatchResult(arrays, notes)


def analyse_batch(study: Study, batch: Batch, pause: Pause) -> BatchResult:
    """The stability of the batch's members, which depends on no problem."""
    method, members = batch_members(study, batch)
    arrays = stability(method, members, pause) if members.shape[1] else {}
    left_out = of_runs.NO_STABILITY_FUNCTION(family=batch.family)
    return BatchResult(arrays, [Note.of(left_out, batch.family)] if method.family.multistep else [])


def failed_batch(cause: str) -> BatchResult:
    """Stands in for a batch that could not be computed."""
    status = np.full((1, 1), Status.FAILED, dtype=np.int8)
    return BatchResult({"status": status}, [Note.of(of_runs.FAILED(cause=cause))])


def _saving(study: Study, problem: Problem) -> Measures:
    """The measure for the study's `save`, if it saves anything of this problem."""
    if not study.save:
        return ()
    species, times = study.save.species_in(problem), study.save.times[study.save.times_in(problem)]
    return (Saving(tuple(species), tuple(times.tolist())),) if species and len(times) else ()


def _placed(study: Study, problem: Problem, states: Array) -> Array:
    """From the problem's own (times, species, runs) to the result's (runs, times, species)."""
    assert study.save
    placed = np.full((states.shape[-1], len(study.save.times), len(study.stored_species)), np.nan)
    species = [study.stored_species[problem.species[i]] for i in study.save.species_in(problem)]
    placed[:, study.save.times_in(problem), species] = states.transpose(2, 0, 1)
    return placed


def _columns(study: Study, problem: Problem, outcome: Outcome) -> dict[str, NDArray[Any]]:
    """As a result has them, with the runs first. Species and invariants take the study's order."""
    metrics: dict[str, NDArray[Any]] = dict(outcome.metrics)
    species = [study.species[name] for name in problem.species]
    invariants = [study.invariants[name] for name in problem.invariant_names]
    for name, positions in (("worst_species", species), ("worst_invariant", invariants)):
        if name in metrics:
            own = np.nan_to_num(metrics[name], nan=-1).astype(np.int64)
            metrics[name] = np.array([*positions, -1], dtype=np.int32)[own]
    terms = metrics.pop("species_error", None)
    if terms is not None and "species" in study.analyses:
        metrics["species_error"] = np.full((terms.shape[1], len(study.species)), np.nan)
        metrics["species_error"][:, species] = terms.T
    counts = {
        name: count if name == "operations" else count.astype(np.int64)
        for name, count in outcome.counts.items()
    }
    if "state" in metrics:
        metrics["state"] = _placed(study, problem, metrics["state"])
    return {**metrics, "status": outcome.status.astype(np.int8), **counts}
