"""Solve every KPP mechanism under a folder, and compare with the CSV file of its name.

    python -m benchmarks.kpp [FOLDER]

The CSV file has the column t, and one for each species. The run fails if a mechanism is refused or
off. It also times reading a random mechanism of the size that global models use.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from mprk_service import InputError, solve
from mprk_service.study.study import load_study

SCHEME, RTOL = "RODAS4mp", 1e-8
ALLOWED = 1e-5
"""Of a species' largest value, or of FEW_MOLECULES if that is more."""
FEW_MOLECULES = 1000


def random_mechanism(species=300, reactions=900, seed=0):
    """As in the atmosphere, ten radicals react with all, and large molecules break into smaller."""
    random = np.random.default_rng(seed)
    lines = ["#DEFVAR", *(f"S{i} = IGNORE;" for i in range(species)), "#EQUATIONS"]
    for number in range(reactions):
        large = 10 + number % (species - 10)
        radical, new_radical = random.choice(10, 2, replace=False)
        first, second = random.integers(max(0, large - 30), large, 2)
        a, b, share = random.uniform(1, 9), random.uniform(-500, 1500), random.uniform(0.1, 0.9)
        partner, rate = [
            ("hv", f"{a:.2f}d-5 * SUN"),
            (f"S{radical}", f"ARR_ab({a:.2f}d-12, {b:.0f}.0d0)"),
            (f"S{radical}", f"FALL({a:.2f}d-30, 0.0, -3.0, 2.0d-12, {b:.0f}.0, 0.0, 0.6)"),
        ][random.integers(3)]
        products = f"{share:.2f} S{first} + {1 - share:.2f} S{second}"
        products += "" if partner == "hv" else f" + S{new_radical}"
        lines.append(f"<R{number}> S{large} + {partner} = {products} : {rate};")
    lines += ["#INITVALUES", "CFACTOR = 2.5e13; ALL_SPEC = 1e-5;"]
    lines += ["#INLINE F90_INIT", "TSTART = 43200", "TEND = 129600", "TEMP = 290", "#ENDINLINE"]
    return "\n".join(lines)


def reading_time():
    """Processor seconds from the text to the checked study."""
    study = {"problems": {"kpp": random_mechanism()}, "schemes": SCHEME, "rtol": 1e-3}
    start = time.process_time()
    load_study(study)
    return time.process_time() - start


def worst_species(path):
    """Its name, and its largest gap as a share of its size."""
    right = pd.read_csv(path.with_suffix(".csv"), index_col="t")
    found = solve(path, SCHEME, rtol=RTOL, times=right.index.to_numpy(), check=False).to_pandas()
    gaps = (found[right.columns].reindex(right.index) - right).abs().fillna(np.inf)
    shares = gaps.max() / right.abs().max().clip(lower=FEW_MOLECULES)
    return shares.idxmax(), shares.max()


def agrees(path):
    start = time.process_time()
    try:
        name, share = worst_species(path)
    except InputError as error:
        print(f"{path.name}\trefused\t{error}")
        return False
    verdict = "agrees" if share <= ALLOWED else "WRONG"
    print(f"{path.name}\t{time.process_time() - start:.1f} s\t{verdict}\t{name}: {share:.1e}")
    return share <= ALLOWED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    files = sorted(folder.rglob("*")) if folder else []
    paths = [p for p in files if p.suffix in (".def", ".kpp") and p.with_suffix(".csv").exists()]
    if folder and not paths:
        parser.error(f"{folder} holds no .def or .kpp file with a .csv file beside it")
    verdicts = [agrees(path) for path in paths]
    print(f"Reading 300 species and 900 reactions: {reading_time():.1f} s")
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
