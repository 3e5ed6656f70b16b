"""Run the product on a generated model, and hold its outputs against the piecewise solver's."""

import random
from typing import NamedTuple

from tests.helpers import compute
from tests.random_models.generator import Model
from tests.random_models.piecewise import true_outputs
from tests.random_models.triggered import TriggeredModel

RTOL = 1e-7
WRONG = 1000 * RTOL
_SMALL = 0.01  # the species are of about size 1; an output below this is judged absolutely


class Trial(NamedTuple):
    error: float
    """Of the worst output."""
    output: str
    reference_gap: float
    """Between the run and the product's own reference."""
    message: str


def trial(seed):
    model = Model(random.Random(seed))
    return _judged(model.written(), true_outputs(model))


def triggered_trial(seed):
    """The same for a model whose events have `when`."""
    model = TriggeredModel(random.Random(seed))
    return _judged(model.written(), model.solve())


def _judged(problem, outputs):
    result = compute(problems=problem, schemes="RODAS4mp", rtol=RTOL)
    errors = {
        name: abs(result[f"output_{name}"].item() - right) / max(abs(right), _SMALL)
        for name, right in outputs.items()
    }
    worst = max(errors, key=lambda name: errors[name] if errors[name] >= 0 else float("inf"))
    gap = result.error_end.item()
    return Trial(errors[worst], problem["outputs"][worst], gap, result.attrs.get("message", ""))
