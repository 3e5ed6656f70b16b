"""Sweeps with references on one core: a whole study, from its text to the file, with compilation.

It also shows what the search for pulses costs a reference.
"""

import time

from benchmarks.measure import pin_to_one_core, show
from tests.helpers import compute

VARIANTS = 10_000
SWEEPS = {
    "bloom": {"a": {"linspace": [0.1, 0.5, VARIANTS]}},
    "robertson": {"eps": {"geomspace": [1e-16, 1e-8, VARIANTS]}},
}


def gated(gate):
    return {
        "parameters": {"k": {"linspace": [0.5, 2, VARIANTS]}},
        "species": {"A": 2, "B": 0},
        "flows": {"A -> B": f"k * A * {gate}", "B -> A": "0.1 * B"},
        "t_span": [0, 10],
    }


def chain(species, variants):
    """Each link saturates, and is sped up by the species seven places on."""
    rate = "k * y{0} * (1 + y{1}) / (1 + y{0})"
    flows = {f"y{i} -> y{i + 1}": rate.format(i, (i + 7) % species) for i in range(species - 1)}
    return {
        "parameters": {"k": {"linspace": [0.5, 2, variants]}},
        "species": {f"y{i}": 1 + i % 3 for i in range(species)},
        "flows": flows,
        "t_span": [0, 10],
    }


def measure(title, problem, **stepping):
    start = time.process_time()
    result = compute(problems=[problem], schemes="MPRK43I(1, 1/2)", **stepping)
    each = 1e3 * (time.process_time() - start) / result.sizes["problem"]
    show(f"{title}, {stepping} (reference_error to {result.reference_error.max():.0e})", each, "ms")


if __name__ == "__main__":
    pin_to_one_core()
    compute(problems="npzd", schemes="MPE", steps=1)  # a worker pays for its imports once
    for name, parameters in SWEEPS.items():
        for stepping in ({"steps": 1000}, {"rtol": 1e-3}):
            measure(name, {"name": name, "parameters": parameters}, **stepping)
    measure("a Hill gate", gated("A^4 / (1 + A^4)"), steps=1000)
    measure("a sigmoid gate, searched", gated("1 / (1 + exp(4 - 4 * A))"), steps=1000)
    measure("a kink in the state", gated("min(A, 1)"), steps=1000)
    measure("a jump in the state", gated("where(A > 1, 2, 1)"), steps=1000)
    measure("100 species", chain(100, variants=256), steps=1000)
