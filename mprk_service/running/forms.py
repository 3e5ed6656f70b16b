"""Run each member of a batch with the step of its own form, and put the outcomes together."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Indices
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.outcome import Outcome
from mprk_service.kernel.machine import host


def run_by_form(ensemble: Ensemble, run: Callable[[Ensemble], Outcome]) -> Outcome:
    """So a member gives the same bits and `operations` alone and in any sweep."""
    forms = ensemble.method.forms(ensemble.members)
    if len(forms) == 1:
        return run(replace(ensemble, method=next(iter(forms))))
    vector = host().doubles_per_vector
    all_runs = np.arange(len(ensemble)).reshape(-1, ensemble.members.shape[1])
    outcomes, runs = [], []
    for method, chosen in forms.items():
        runs.append(all_runs[:, chosen].ravel())
        width = vector if len(runs[-1]) <= vector else ensemble.width  # quicker to compile
        members = ensemble.members[:, chosen]
        outcomes.append(run(replace(ensemble, method=method, members=members, width=width)))
    return _joined(outcomes, runs)


def _joined(outcomes: list[Outcome], runs: list[Indices]) -> Outcome:
    order = np.argsort(np.concatenate(runs))

    def join(parts: list[Any]) -> Any:
        if isinstance(parts[0], Mapping):
            return {name: join([part[name] for part in parts]) for name in parts[0]}
        return np.concatenate(parts, axis=-1)[..., order]

    causes = {
        int(own[run]): cause
        for outcome, own in zip(outcomes, runs, strict=True)
        for run, cause in outcome.causes.items()
    }
    names = [field.name for field in fields(Outcome) if field.name != "causes"]
    joined = {name: join([getattr(outcome, name) for outcome in outcomes]) for name in names}
    return Outcome(**joined, causes=dict(sorted(causes.items())))
