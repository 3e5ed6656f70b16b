"""Run the product on a generated model, and hold its outputs against the piecewise solver's."""

import random
from typing import NamedTuple

from tests.helpers import compute
from tests.random_models.generator import Model
from tests.random_models.piecewise import true_outputs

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
    problem = model.written()
    result = compute(problems=problem, schemes="RODAS4mp", rtol=RTOL)
    errors = {
        name: abs(result[f"output_{name}"].item() - right) / max(abs(right), _SMALL)
        for name, right in true_outputs(model).items()
    }
    worst = max(errors, key=lambda name: errors[name] if errors[name] >= 0 else float("inf"))
    gap = result.error_end.item()
    return Trial(errors[worst], problem["outputs"][worst], gap, result.attrs.get("message", ""))
