"""The `keep` families against all others: the tables on elements in choosing-a-scheme.md.

make_figures.py renews those of the library. For the BioModels, give the folder that holds them:

    python docs/compare_keep.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import yaml
from compare_families import BASE, COUNTED, error_at, number
from page_tables import fill_tables

import mprk_service as mprk
from mprk_workers import run_study

ENZYME = yaml.safe_load((Path(__file__).parents[1] / "examples" / "enzyme.yaml").read_text())
PROBLEMS = ["marine", *ENZYME["problems"], "pollu", "stratosphere", "hires", "e5"]
BIOMODELS = {9: 150, 19: 60, 33: 120, 48: 120, 149: 1500, 151: 86400}  # with their end times
SCHEMES = [
    *("MPE", "MPEkeep", "MPRK22(1)", "MPRK22keep(1)", "MPRK43I(1, 0.5)", "MPRK43Ikeep(1, 0.5)"),
    *(BASE, "MPRK43IIkeep(0.5)", "MPDeC(4)", "MPDeCkeep(4)"),
    *("RODAS3mp", "RODAS3keep", "RODAS4mp", "RODAS4keep", "RODAS4clip", "RODAS4"),
    *("BBKS2", "mBBKS2", "GeCo1", "GeCo2", "RB1", "RB2"),
    *("MPRK32", "MPRK33II(0.5)", "SSPMPRK43", "MPBDF3", "MPLM(3)"),
]
STEPS = [2**k for k in range(4, 12)]
GIVEN_STEPS, BUDGET = (32, 512), 512
LEADING = [BASE, "MPRK43Ikeep(1, 0.5)", "RODAS4mp", "RODAS4keep", "BBKS2", "GeCo2", "RB2"]
GRIDS = {
    "MPRK43I": {"alpha": {"linspace": [0.5, 2, 31]}, "beta": {"linspace": [0.25, 0.75, 41]}},
    "MPRK43II": {"gamma": {"linspace": [3 / 8, 3 / 4, 16]}},
}


def library_runs():
    return run_study({"problems": PROBLEMS, "schemes": SCHEMES, "steps": STEPS})


def biomodel_runs(folder):
    problems = [
        {"name": str(n), "sbml": str(Path(folder, f"BIOMD{n:010}.xml")), "t_span": [0, end]}
        for n, end in BIOMODELS.items()
    ]
    return run_study({"problems": problems, "schemes": SCHEMES, "steps": STEPS})


def sweep(ending):
    schemes = [{"family": family + ending} | grid for family, grid in GRIDS.items()]
    return run_study({"problems": PROBLEMS[:4], "schemes": schemes, "steps": [32, 128, 512]})


def geometric_mean(values):
    """In brackets, how many are left out."""
    lost = int(np.isnan(values).sum())
    mean = number(np.exp(np.nanmean(np.log(values)))) if lost < len(values) else ""
    return f"{mean} ({lost})".strip() if lost else mean


def overview(result):
    """Errors over those of BASE. At equal steps, no error counts as more than 100."""
    error = result.error.where(result.min_value >= 0).clip(COUNTED[0], 100)
    budgets = result.operations.sel(scheme=BASE, steps=BUDGET, drop=True)

    def at_equal_cost(scheme):
        runs = result.sel(scheme=scheme)
        return np.array([error_at(runs.sel(problem=b.problem.item()), b.item()) for b in budgets])

    def row(scheme):
        ratios = error.sel(scheme=scheme) / error.sel(scheme=BASE)
        cells = [geometric_mean(ratios.sel(steps=steps).values) for steps in GIVEN_STEPS]
        cost = result.operations.sel(scheme=scheme, steps=BUDGET) / budgets
        drift = result.invariant_drift.sel(scheme=scheme, steps=list(GIVEN_STEPS)).max().item()
        equal_cost = geometric_mean(at_equal_cost(scheme) / at_equal_cost(BASE))
        return [scheme, *cells, geometric_mean(cost.values), equal_cost, number(drift)]

    errors = (f"{steps} steps" for steps in GIVEN_STEPS)
    return ["scheme", *errors, "cost of a step", "equal cost", "drift"], list(map(row, SCHEMES))


def each_problem(result):
    def cell(runs):
        errors = runs.error.sel(steps=list(GIVEN_STEPS)).values
        return " / ".join("fails" if np.isnan(error) else number(error) for error in errors)

    rows = [
        [name.split("(")[0], *(cell(result.sel(problem=name, scheme=s)) for s in LEADING)]
        for name in result.problem.values
    ]
    return ["problem", *LEADING], rows


def best_members(plain, kept):
    """The first of each family, and the error of the paper's members over the first of all."""

    def row(result, ending):
        ranking = mprk.rank(result).set_index("scheme")
        ratios = ranking.error_ratio / ranking.error_ratio.min()
        firsts = [next(s for s in ratios.index if s.startswith(f"{f}{ending}(")) for f in GRIDS]
        named = f"MPRK43I{ending}(1, 0.5)", f"MPRK43II{ending}(0.5)"
        best = (f"{s[s.index('(') :]}: {ratios[s]:.2f}" for s in firsts)
        return [f"`{ending}`" if ending else "plain", *best, *(f"{ratios[s]:.2f}" for s in named)]

    headings = ["", "best MPRK43I", "best MPRK43II", "MPRK43I(1, 1/2)", "MPRK43II(1/2)"]
    return headings, [row(plain, ""), row(kept, "keep")]


def tables():
    result = library_runs()
    return {
        "keep": overview(result),
        "keep by problem": each_problem(result),
        "keep members": best_members(sweep(""), sweep("keep")),
    }


if __name__ == "__main__":
    runs = biomodel_runs(sys.argv[1])
    fill_tables({"biomodels": overview(runs), "biomodels by problem": each_problem(runs)})
