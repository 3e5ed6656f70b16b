"""What a batch has to say for the study's message: why a number may not be what it seems."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Flags
from mprk_service.diagnostics import of_references, of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.firings import find_firings, times_can_move
from mprk_service.integration.ensemble import Ensemble, Pause
from mprk_service.integration.outcome import Outcome
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Fixed, Stepping
from mprk_service.integration.trajectory import trace_run
from mprk_service.model.problem import Problem
from mprk_service.references.reference import TOO_UNCERTAIN, References
from mprk_service.running.far_off import (
    FAR_OFF,
    WRONG_AT_ANY_RTOL,
    is_far_off,
    judged_error,
    remedy,
)
from mprk_service.running.findings import MEMBER, PROBLEM, VARIANT
from mprk_service.running.invariant_doubts import invariant_doubts
from mprk_service.running.lost_order import switch_within_steps

_WORTH_SAYING = 1e-9  # a reference's error with a known cause; good ones are a thousandth of this
_MOST_DOUBT, _MOST_DOUBT_IN_RTOL = 0.01, 100  # of an output, before that is announced
_RUN = f"{VARIANT} with {MEMBER}"
_OF_THIS_ATTEMPT = (of_references.TASK_FAILED, of_references.TOO_LARGE)
"""Causes of a missing reference that lie in the cluster, or in the study's other step sizes."""


class Found(NamedTuple):
    """A trouble, with the batch's variant and feasible member in which it was found."""

    diagnostic: Diagnostic
    variant: int = 0
    member: int = 0
    lasting: bool = True


@dataclass(frozen=True)
class Inspection:
    """Looks over one batch. Of each kind of trouble, it names the first variant or run."""

    problem: Problem
    references: References
    stepping: Stepping

    def of_references(self) -> Iterator[Found]:
        references, errors = self.references, self.references.errors
        lasting = not any(why.kind in _OF_THIS_ATTEMPT for why in references.failures.values())
        for variant, cause in list(references.failures.items())[:1]:
            yield Found(of_references.MISSING(problem=VARIANT, cause=cause), variant, 0, lasting)
        for variant in _first(errors > TOO_UNCERTAIN):
            yield Found(of_references.UNCERTAIN(problem=VARIANT, error=errors[variant]), variant)
        explained = np.isin(np.arange(len(errors)), list(references.doubts))
        for variant in _first(explained & (errors > _WORTH_SAYING)):
            figures = {"error": errors[variant], "cause": references.doubts[variant]}
            yield Found(of_references.MISLEADING(problem=VARIANT, **figures), variant)
        for variant in sorted(references.unconfirmed)[:1]:
            if why := references.unconfirmed[variant]:
                yield Found(replace(why, within=f"the reference of {VARIANT}"), variant)
            else:
                yield Found(of_references.UNCONFIRMED(problem=VARIANT), variant)

    def of_runs(self, ensemble: Ensemble, outcome: Outcome, pause: Pause) -> Iterator[Found]:
        found = [*self._endings(ensemble, outcome, pause).items(), *self._outputs(outcome)]
        for run, diagnostic in found:
            yield _in_run(replace(diagnostic, within=_RUN), ensemble, run)
        if times_can_move(ensemble.problem):
            doubts = find_firings(ensemble.problem, ensemble.parameters).doubts
            for variant in sorted(doubts)[:1]:
                yield Found(replace(doubts[variant], within=VARIANT), variant)
        if isinstance(self.stepping, Adaptive):
            yield from self._far_off(ensemble, outcome, self.stepping)
        elif ensemble.method.order > 1 or ensemble.problem.outputs:
            yield from self._lost_order(ensemble, self.stepping)
        for doubt in invariant_doubts(ensemble):
            yield Found(replace(doubt, within=PROBLEM))

    def _endings(self, ensemble: Ensemble, outcome: Outcome, pause: Pause) -> dict[int, Diagnostic]:
        causes, negative = dict(outcome.causes), outcome.status == Status.NEGATIVE_RATE
        if negative.any() and not any(negative[run] for run in causes):
            # The fixed loop keeps only the lowest rate, so one run is repeated to name the flow.
            run = int(negative.argmax())
            path = trace_run(ensemble.single(run), self.stepping, keep=False, pause=pause)
            causes[run] = path.diagnostics[0] if path.diagnostics else of_runs.SOME_NEGATIVE_RATE()
        return causes

    def _outputs(self, outcome: Outcome) -> Iterator[tuple[int, Diagnostic]]:
        ok, outputs = outcome.status == Status.OK, self.problem.outputs
        for output in outputs.named if outputs else ():
            for run in _first(ok & ~np.isfinite(outcome.metrics[output.variable])):
                yield run, of_runs.OUTPUT_NOT_FINITE(output=output.name)
        rtol = self.stepping.rtol if isinstance(self.stepping, Adaptive) else np.inf
        for name, doubt in outcome.output_doubts.items():
            for run in _first(ok & (doubt > min(_MOST_DOUBT_IN_RTOL * rtol, _MOST_DOUBT))):
                yield run, of_runs.OUTPUT_UNRESOLVED(output=name, doubt=doubt[run])

    def _far_off(self, ensemble: Ensemble, outcome: Outcome, stepping: Adaptive) -> Iterator[Found]:
        if "error_max" not in outcome.metrics:
            return
        at_end, rtol = outcome.metrics["error_end"], stepping.rtol
        error = judged_error(at_end, outcome.metrics["error_max"])
        attempts = outcome.counts["n_steps"] + outcome.counts["rejected_steps"]
        for run in _first(is_far_off(error, rtol, self.references.errors[ensemble.variant])):
            on_the_way = error[run] != at_end[run]
            far_off = of_runs.FAR_OFF(
                run=_RUN,
                rtol=rtol,
                error=error[run],
                is_or_ends="is" if on_the_way else "ends",
                when=" on the way" if on_the_way else "",
                factor=FAR_OFF if error[run] > FAR_OFF * rtol else int(WRONG_AT_ANY_RTOL / rtol),
                advice=remedy(ensemble.method, stepping, attempts[run]),
            )
            yield _in_run(far_off, ensemble, run)

    def _lost_order(self, ensemble: Ensemble, stepping: Fixed) -> Iterator[Found]:
        in_time = switch_within_steps(ensemble.problem, ensemble.parameters, stepping)
        what = "a rate or an output" if ensemble.problem.outputs else "a rate"
        for variant, t in [in_time] if in_time else list(self.references.crossings.items())[:1]:
            lost = of_runs.ORDER_LOST_AT_SWITCH(what=what, t=t)
            yield Found(replace(lost, within=VARIANT), variant)


def _in_run(diagnostic: Diagnostic, ensemble: Ensemble, run: int) -> Found:
    return Found(diagnostic, *divmod(run, ensemble.members.shape[1]))


def _first(chosen: Flags) -> list[int]:
    """The index of the first that is chosen; nothing if none is."""
    return [int(index) for index in np.flatnonzero(chosen)[:1]]
