"""Random mass-action mechanisms that balance their elements."""

from collections import Counter
from itertools import combinations_with_replacement

import numpy as np


def as_invariants(atoms):
    return [" + ".join(f"{n} * y{i}" for i, n in enumerate(row) if n) for row in atoms if row.any()]


def random_mechanism(seed, *, decades_apart=6, charged=False):
    """The problem, and the atoms of each element (rows) in each species (columns).

    Rates span 12 decades. With `charged`, the last element is a charge, of either sign.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 5)
    atoms = np.hstack([np.eye(n, dtype=int), rng.integers(0, 3, (n, rng.integers(3, 8)))])
    atoms = atoms[:, atoms.any(axis=0)]
    if charged:
        atoms = np.vstack([atoms, rng.integers(-1, 2, atoms.shape[1])])
    names = [f"y{i}" for i in range(atoms.shape[1])]
    sides = [s for k in (1, 2, 3) for s in combinations_with_replacement(range(len(names)), k)]
    formulas = [tuple(atoms[:, side].sum(axis=1)) for side in sides]
    balanced = [
        (left, right)
        for left, formula in zip(sides, formulas, strict=True)
        for right, other in zip(sides, formulas, strict=True)
        if formula == other and not set(left) & set(right)
    ]
    if len(balanced) < 4:
        return random_mechanism(seed + 10**6, decades_apart=decades_apart, charged=charged)

    def side_text(side):
        return " + ".join(f"{count} {names[i]}" for i, count in Counter(side).items())

    reactions = {}
    for left, right in (balanced[i] for i in rng.permutation(len(balanced))[:12]):
        factors = [f"{10 ** rng.uniform(-6, 6):.3e}", *(names[i] for i in left)]
        reactions[f"{side_text(left)} -> {side_text(right)}"] = " * ".join(factors)
    start = 10 ** rng.uniform(-decades_apart, 0, len(names)) * (rng.random(len(names)) < 0.7)
    start[rng.integers(len(names))] = 1
    species = dict(zip(names, start.tolist(), strict=True))
    t_span = [0, 10 ** rng.uniform(-2, 4)]
    return {"species": species, "reactions": reactions, "t_span": t_span}, atoms
