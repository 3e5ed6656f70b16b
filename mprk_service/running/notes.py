"""What a batch has to say for the study's message: why a number may not be what it seems."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from mprk_service.arithmetic.doubles import Flags
from mprk_service.diagnostics.notes import Note
from mprk_service.integration.ensemble import Ensemble, Pause
from mprk_service.integration.outcome import Outcome
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Stepping
from mprk_service.integration.trajectory import trace_run
from mprk_service.references.reference import TOO_UNCERTAIN, References
from mprk_service.running.far_off import FAR_OFF, remedy
from mprk_service.running.lost_order import switch_within_steps
from mprk_service.study.grids import number_texts
from mprk_service.study.problem_entries import ProblemEntry
from mprk_service.study.scheme_entries import member_label

_WORTH_SAYING = 1e-9


@dataclass(frozen=True)
class Notes:
    entry: ProblemEntry
    first_variant: int
    references: References
    stepping: Stepping
    found: list[Note] = field(default_factory=list)

    def on_references(self) -> None:
        references = self.references
        for variant, cause in list(references.failures.items())[:1]:
            self._add(
                "1 none", f"{self._label(variant)} has no reference, and so no errors: {cause}."
            )
        for variant in np.flatnonzero(references.errors > TOO_UNCERTAIN)[:1].tolist():
            self._add(
                "1 uncertain",
                f"The reference of {self._label(variant)} is too uncertain to judge by: its own "
                f"error is about {references.errors[variant]:.2g}.{references.doubt(variant)}",
            )
        for variant in sorted(references.singularities):
            if _WORTH_SAYING < (error := references.errors[variant]) <= TOO_UNCERTAIN:
                self._add(
                    "2 singular",
                    f"The reference of {self._label(variant)} may be {error:.2g} off, and so may "
                    f"runs that agree with it.{references.doubt(variant)}",
                )
                break
        for variant in sorted(references.unconfirmed)[:1]:
            self._add(
                "4 unconfirmed",
                f"No second method could confirm the reference of {self._label(variant)}.",
            )

    def on_runs(self, ensemble: Ensemble, outcome: Outcome, pause: Pause) -> None:
        causes = dict(outcome.causes)
        negative = outcome.status == Status.NEGATIVE_RATE
        if negative.any() and not any(negative[run] for run in causes):
            # The metrics loop keeps only the lowest rate, so one run is repeated to name the flow.
            run = int(negative.argmax())
            path = trace_run(_single(ensemble, run), self.stepping, keep=False, pause=pause)
            causes[run] = path.message or "a rate turned negative."
        for run, cause in causes.items():
            if cause:
                kind = re.sub(r"\S*\d\S*", "", cause)[:24]
                self._add(f"3 {kind}", f"In {self._run(ensemble, run)}, {cause}")
        for output in ensemble.problem.outputs.named if ensemble.problem.outputs else ():
            undefined = (outcome.status == Status.OK) & ~np.isfinite(
                outcome.metrics[output.variable]
            )
            for run in np.flatnonzero(undefined)[:1].tolist():
                self._add(
                    "3 output",
                    f"In {self._run(ensemble, run)}, the output {output.name} is not finite. "
                    "Look for 0 / 0 or log(0).",
                )
        if isinstance(self.stepping, Adaptive):
            self._on_accuracy(ensemble, outcome, self.stepping)
            self._on_unresolved_outputs(ensemble, outcome, self.stepping.rtol)
        elif ensemble.method.order > 1:
            self._on_switches(ensemble)

    def _on_accuracy(self, ensemble: Ensemble, outcome: Outcome, stepping: Adaptive) -> None:
        error, own = outcome.metrics["error_end"], self.references.errors[ensemble.variant]
        off: Flags = (error > FAR_OFF * stepping.rtol) & (error > 10 * own)
        attempts = outcome.counts["n_steps"] + outcome.counts["rejected_steps"]
        for run in np.flatnonzero(off)[:1].tolist():
            advice = remedy(ensemble.method, stepping, attempts[run])
            self._add(
                "2 far off",
                f"{self._run(ensemble, run)} at rtol = {stepping.rtol:g} ends {error[run]:.2g} "
                f"off, more than {FAR_OFF:,} times rtol. {advice}",
            )

    def _on_unresolved_outputs(self, ensemble: Ensemble, outcome: Outcome, rtol: float) -> None:
        for name, doubt in outcome.output_doubts.items():
            unsure = (outcome.status == Status.OK) & (doubt > min(100 * rtol, 0.01))
            for run in np.flatnonzero(unsure)[:1].tolist():
                self._add(
                    "2 unresolved output",
                    f"In {self._run(ensemble, run)}, the output {name} may be {doubt[run]:.1g} off "
                    "or more: the steps could not follow its expression. "
                    "Look for a pole in it, or for a species below atol.",
                )

    def _on_switches(self, ensemble: Ensemble) -> None:
        assert not isinstance(self.stepping, Adaptive)
        found = switch_within_steps(ensemble.problem, ensemble.parameters, self.stepping)
        what = "a rate or an output" if ensemble.problem.outputs else "a rate"
        for variant, t in [found] if found else list(self.references.crossings.items())[:1]:
            self._add(
                "5 switch",
                f"In {self._label(variant)}, {what} switches at t = {t:.6g}. A fixed step that has "
                "a switch inside it, or a jump at its edge, loses order. "
                "With rtol, steps land on it.",
            )

    def _add(self, kind: str, text: str) -> None:
        name = {"2 far off": "far_off", "1 uncertain": "uncertain_reference"}.get(kind, kind)
        self.found.append(Note(int(kind[0]), name, self.entry.name, text))

    def _label(self, variant: int) -> str:
        return self.entry.labels(self.first_variant + variant, self.first_variant + variant + 1)[0]

    def _run(self, ensemble: Ensemble, run: int) -> str:
        variant, member = divmod(run, ensemble.members.shape[1])
        family = ensemble.method.family
        values = number_texts(ensemble.members[: len(family.parameters), member])
        return f"{self._label(variant)} with {member_label(family, values)}"


def _single(ensemble: Ensemble, run: int) -> Ensemble:
    variant, member = divmod(run, ensemble.members.shape[1])
    return replace(
        ensemble,
        parameters=ensemble.parameters[:, [variant]],
        members=ensemble.members[:, [member]],
    )
