"""What else to know of the scheme that is advised: its worst species, and what it keeps."""

import numpy as np

from mprk_service.diagnostics.wording import counted, number
from mprk_service.ranking.advice import GOOD_ENOUGH, Choice, TableRow
from mprk_service.ranking.cases import INACCURATE, Cases
from mprk_service.ranking.columns import DRIFT_ROUND_OFF
from mprk_service.ranking.culprits import has_derived_mass, largest, worst_drift, worst_species
from mprk_service.results.arrays import label_at, matching
from mprk_service.results.selection import families_of
from mprk_service.schemes.families.keep import keep_name

_VISIBLE_OSCILLATION = 0.1
"""As a share of a species' peak. Less is not worth a sentence."""


def traits(cases: Cases, choice: Choice, subject: str) -> list[str]:
    """Sentences on the choice, which they call `subject`."""
    row, step = choice.row, choice.step
    kept = []
    if row["min_value"] >= 0:
        kept.append("stays positive" if row["min_value"] > 0 else "stays non-negative")
    kept += flaws(cases, row)
    drift = worst_drift(cases, choice.position)
    if drift and row["drift"] <= DRIFT_ROUND_OFF:
        kept.append(f"keeps every invariant (drift {number(row['drift'])})")
    elif not (row["leaking_runs"] or np.isnan(row["mass_drift"]) or has_derived_mass(cases.result)):
        kept.append(f"keeps the mass (drift {number(row['mass_drift'])})")
    sentences = [f"{subject} {' and '.join(kept)}."] if kept else []
    sentences.append(_errors_on_the_way(cases, choice))
    if drift and drift.amount > DRIFT_ROUND_OFF:
        which = f"The invariant {drift.name}" if drift.name else "An invariant"
        text = f"{which} drifts by {number(drift.amount)} {_at(cases, drift.step)}"
        advised = largest(cases.result, "invariant_drift", choice.position, step)
        if drift.step != step and not np.isnan(advised):
            text += f"; {_at(cases, step)} none drifts by more than {number(advised)}"
        sentences += [f"{text}.", _keep_family_to_try(cases, choice)]
    oscillation = largest(cases.result, "oscillation", choice.position, step)
    if oscillation > _VISIBLE_OSCILLATION and not choice.error > INACCURATE:
        sentences.append(f"A species oscillates by {number(oscillation)} times its peak.")
    return sentences


def _keep_family_to_try(cases: Cases, choice: Choice) -> str:
    """The scheme's own `keep` variant, or else one for all. Empty if the result has one."""
    result, families = cases.result, families_of(cases.result)
    restoring = {name for name, family in families.items() if family.restores}
    if len(
        matching(result["family"], np.ones(result.sizes["scheme"], bool), restoring.__contains__)
    ):
        return ""
    name = label_at(result["family"], choice.position)
    if keep_name(name) in restoring:
        scheme = choice.row["scheme"].replace(name, keep_name(name), 1)
    else:
        scheme = "MPRK43Ikeep(1, 0.5)"  # the best Patankar one in docs/choosing-a-scheme.md
    return f"To keep every invariant at any step, add {scheme} to the study."


def flaws(cases: Cases, row: TableRow) -> list[str]:
    found = []
    if runs := row["negative_runs"]:
        found.append(f"goes negative in {counted(runs, 'run')} (to {number(row['min_value'])})")
    if runs := row["leaking_runs"]:
        drift = number(row["mass_drift"])
        found.append(f"does not keep {mass(cases)} in {counted(runs, 'run')} (drift {drift})")
    return found


def mass(cases: Cases) -> str:
    return "the total that the reactions conserve" if has_derived_mass(cases.result) else "the mass"


def negligible_species(cases: Cases, choice: Choice) -> str:
    """Empty, unless the advised run has a large error because of a tiny species."""
    worst = worst_species(cases, choice.position, choice.step)
    if not (worst and worst.negligible and choice.error > GOOD_ENOUGH):
        return ""
    return (
        f"That error comes from {worst.name} in {worst.problem}, whose size is only "
        f"{number(worst.size)}, or {number(worst.share)} of the largest species. If so little does "
        f"not matter, give the problem judge: {{floor: {worst.floor:.0e}}} and run it again."
    )


def _errors_on_the_way(cases: Cases, choice: Choice) -> str:
    parts = []
    if not np.isnan(choice.error):
        if worst := worst_species(cases, choice.position, choice.step):
            where = f" in {worst.problem}" if len(cases.state) > 1 else ""
            parts.append(f"the worst species is {worst.name}{where}")
        off = largest(cases.result, "error_max", choice.position, choice.step)
        if 0 < off < 1:
            parts.append(f"no species is off by over {number(off)} of its peak at any step")
        elif off >= 1 and choice.error <= INACCURATE:
            parts.append(f"a species is at times off by {number(off)} times its peak")
    return f"{_at(cases, choice.step).capitalize()}, {', and '.join(parts)}." if parts else ""


def _at(cases: Cases, step: int) -> str:
    return f"at {cases.axis} = {cases.result[cases.axis].values[step]:.10g}"
