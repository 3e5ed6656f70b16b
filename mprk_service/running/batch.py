"""Compute one batch of a study: its references, its runs or its analysis, and its notes."""

from collections.abc import Iterable, Sequence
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
from mprk_service.running.findings import FAMILY, PROBLEM, Finding
from mprk_service.running.forms import run_by_form
from mprk_service.running.inspection import Found, Inspection
from mprk_service.running.plan import Batch, Block, batch_schemes
from mprk_service.running.subsets import ALL
from mprk_service.schemes.family import Method
from mprk_service.study.members import members
from mprk_service.study.study import Study


@dataclass(frozen=True)
class BatchResult:
    arrays: dict[str, NDArray[Any]]
    """Each broadcasts to (variants, feasible members, any others). What is absent is NaN."""
    notes: list[Note]
    """For the study's message."""
    findings: Sequence[Finding] = ()
    """What the notes rest on."""

    @classmethod
    def of(
        cls, study: Study, arrays: dict[str, NDArray[Any]], findings: Sequence[Finding]
    ) -> "BatchResult":
        return cls(arrays, [finding.note(study) for finding in findings], findings)


def block_references(study: Study, block: Block, pause: Pause) -> list[References]:
    """Those of a block's range of variants, with one entry for each step size.

    Variants outside its subset get a neighbour's, which no batch reads.
    """
    entry, start, stop = next(study.problems.parts(block.start, block.stop))
    if not study.reference:
        return [References.unwanted(stop - start)] * len(study.step_axis)
    wanted = block.variants - block.start
    found = _references(study, entry.problem, entry.parameters(start, stop)[:, wanted], pause)
    if block.subset == ALL:
        return found
    nearest = np.searchsorted(wanted, np.arange(stop - start))
    return [references.picked(nearest) for references in found]


def _references(
    study: Study, problem: Problem, parameters: Array, pause: Pause
) -> list[References]:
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
    values = table.values[:, batch_schemes(study, batch) - batch.first_scheme]
    return study.families[batch.family].method(batch.order), values


def run_batch(study: Study, batch: Batch, references: References, pause: Pause) -> BatchResult:
    entry, start, stop = next(study.problems.parts(batch.first_problem, batch.last_problem))
    problem, stepping = entry.problem, study.step_axis.steppings[batch.step]
    parameters, (method, values) = entry.parameters(start, stop), batch_members(study, batch)
    if batch.problem_subset != ALL:
        wanted = batch.variants - batch.first_problem
        parameters, references = parameters[:, wanted], references.picked(wanted)
    # A study of a few runs is done sooner on one vector, which is also quicker to compile.
    vector = host().doubles_per_vector
    few = entry.grid.size * study.schemes.size <= 2 * vector
    ensemble = Ensemble(problem, parameters, method, values, vector if few else None)
    arrays: dict[str, NDArray[Any]] = {"reference_error": references.errors[:, None]}
    if references.saved is not None and batch.first_scheme == 0:  # one batch of each variant
        arrays["reference_state"] = _placed(study, problem, references.saved.transpose(2, 0, 1))
    inspection = Inspection(problem, references, stepping)
    findings = _findings(study, batch, PROBLEM, inspection.of_references())
    if not len(ensemble):
        return BatchResult.of(study, arrays, findings)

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
        by_variant = values.reshape(parameters.shape[1], -1, *values.shape[1:])
        arrays[name] = values[:1, None] if constant else by_variant
    findings += _findings(study, batch, PROBLEM, inspection.of_runs(ensemble, outcome, pause))
    if not batch.order:
        findings += _findings(study, batch, FAMILY, [Found(of_runs.NO_CONVERGENCE(family=FAMILY))])
    return BatchResult.of(study, arrays, findings)


def analyse_batch(study: Study, batch: Batch, pause: Pause) -> BatchResult:
    """The stability of the batch's members, which depends on no problem."""
    method, members = batch_members(study, batch)
    arrays = stability(method, members, pause) if members.shape[1] else {}
    left_out = [Found(of_runs.NO_STABILITY_FUNCTION(family=FAMILY))]
    findings = _findings(study, batch, FAMILY, left_out if method.family.multistep else [])
    return BatchResult.of(study, arrays, findings)


def failed_batch(cause: str) -> BatchResult:
    """Stands in for a batch that could not be computed."""
    status = np.full((1, 1), Status.FAILED, dtype=np.int8)
    return BatchResult({"status": status}, [Note.of(of_runs.FAILED(cause=cause))])


def _findings(study: Study, batch: Batch, subject: str, found: Iterable[Found]) -> list[Finding]:
    first = batch.first_problem, batch.first_scheme, batch.step
    last = max(first[0], batch.last_problem - 1), batch.last_scheme - 1, batch.step
    findings = []
    for diagnostic, variant, member, lasting in found:
        # An analysis has no variant, and a batch may have no feasible member.
        variants, schemes = np.r_[batch.variants, 0], np.r_[batch_schemes(study, batch), first[1]]
        run = int(variants[variant]), int(schemes[member]), batch.step
        findings.append(Finding(Note.of(diagnostic, subject), run, first, last, lasting))
    return findings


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
