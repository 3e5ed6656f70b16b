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


def column(layers, mixing):
    """Plankton with four elements in each layer. Without `mixing`, each layer keeps its own."""
    start = {"N": 4, "P": 0.3, "C": 2000, "Si": 5, "alga": 0.05, "diatom": 0.03, "det": 0.01}
    species, reactions = {}, {}
    for k in range(layers):
        n, p, c, si, alga, diatom, det = names = [f"{name}_{k}" for name in start]
        species |= dict(zip(names, start.values(), strict=True))
        food = f"16 {n} + {p} + 106 {c}"
        growth = f"{0.9**k:.4f} * {n} / ({n} + 0.05) * {p} / ({p} + 0.005)"
        reactions |= {
            f"{food} -> {alga}": f"{growth} * {alga}",
            f"{food} + 15 {si} -> {diatom}": f"2 * {growth} * {si} / ({si} + 1) * {diatom}",
            f"{alga} -> {det}": f"0.1 * {alga}",
            f"{diatom} -> {det} + 15 {si}": f"0.2 * {diatom}",
            f"{det} -> {food}": f"0.1 * {det}",
        }
        for name in start if mixing and k else ():
            reactions[f"{name}_{k - 1} <-> {name}_{k}"] = f"{name}_{k - 1} - {name}_{k}"
    return {"species": species, "reactions": reactions, "t_span": [0, 30]}
