"""All families at equal cost: the tables that make_figures.py puts in choosing-a-scheme.md."""

import re
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from mprk_workers import run_study

STUDY = yaml.safe_load((Path(__file__).parents[1] / "examples" / "which-family.yaml").read_text())
GROUPS = {
    "smooth": ["linear", "bloom", "brusselator", "npzd", "sir"],
    "open": ["mapk", "tides", "enzyme"],
    "stiff": ["robertson", "hires", "pollu", "stratosphere"],
}
BASE = "MPRK43II(0.5)"
BUDGETS = (32, 1024)
ADAPTIVE = ["MPRK22(1)", BASE, "MPDeC(4)", "mBBKS2", "RODAS3mp", "RODAS4mp"]
LONG = ["MPE", BASE, "MPDeC(4)", "mBBKS2", "RODAS3mp", "RODAS4", "RODAS4clip", "RODAS4mp"]
ONLY_ADAPTIVE = ["bertolazzi", "orego", "e5"]
COUNTED = 1e-9, 1  # below, the references' own errors would count; above, all are just wrong


def fixed_runs():
    """MPLM cannot take the steps of robertson, which are spaced in log t."""
    even = [problem for problem in STUDY["problems"] if problem != "robertson"]
    mplm = run_study(STUDY | {"problems": even, "schemes": ["MPLM(3)", "MPLM(5)"]})
    names = ["error", "min_value", "operations", "mass_drift", "invariant_drift"]
    parts = [result[names].reset_coords(drop=True) for result in (run_study(STUDY), mplm)]
    both = xr.concat(parts, "scheme", join="outer")
    return both.assign_coords(problem=[name.split("(")[0] for name in both.problem.values])


def error_at(runs, budget):
    """From the two runs nearest in cost, in logarithms. NaN if either failed or went negative."""
    error = runs.error.where(runs.min_value >= 0).clip(*COUNTED)
    return np.exp(np.interp(np.log(budget), np.log(runs.operations), np.log(error), left=np.nan))


def number(x):
    return f"{x:,.0f}" if 10 <= x < 1e5 else re.sub(r"e\+?(-?)0?", r"e\1", f"{x:.2g}")


def equal_cost(result):
    def cell(scheme, problems, steps):
        ratios = []
        for runs in (result.sel(problem=problem) for problem in problems):
            base = runs.sel(scheme=BASE)
            budget = base.operations.sel(steps=steps)
            ratios.append(error_at(runs.sel(scheme=scheme), budget) / error_at(base, budget))
        lost = int(np.isnan(ratios).sum())
        if lost == len(ratios):
            return f"({lost})"
        return number(np.exp(np.nanmean(np.log(ratios)))) + f" ({lost})" * bool(lost)

    columns = [(group, steps) for group in GROUPS for steps in BUDGETS]
    rows = [
        [scheme, *(cell(scheme, GROUPS[group], steps) for group, steps in columns)]
        for scheme in result.scheme.values
    ]
    return ["scheme", *(f"{group}, {steps:,}" for group, steps in columns)], rows


def long_steps(result):
    def row(scheme):
        runs = result.sel(steps=8, scheme=scheme)
        error, stiff = runs.error.fillna(np.inf), GROUPS["stiff"]
        worst = error.drop_sel(problem=stiff), error.sel(problem=stiff)
        values = error.median(), *(x.max() for x in (*worst, runs.mass_drift, runs.invariant_drift))
        return [
            scheme,
            str((~(runs.min_value >= 0)).sum().item()),
            *map(number, map(float, values)),
        ]

    errors = ["median error", "worst, not stiff", "worst, stiff"]
    headings = ["scheme", "negative or failed", *errors, "mass drift", "invariant drift"]
    return headings, list(map(row, LONG))


def adaptive_steps():
    study = {key: value for key, value in STUDY.items() if key != "steps"}
    study |= {"problems": [*STUDY["problems"], *ONLY_ADAPTIVE], "schemes": ADAPTIVE}
    result = run_study(study | {"rtol": {"geomspace": [1e-1, 1e-8, 15]}, "max_steps": 50_000})
    result = result.assign_coords(problem=[name.split("(")[0] for name in result.problem.values])
    groups = GROUPS | {"stiff": [*GROUPS["stiff"], *ONLY_ADAPTIVE]}

    def cell(scheme, problems, target):
        part = result.sel(problem=problems)
        # A tolerance counts only if no tighter one misses the target: no lucky hits.
        missed = (part.error_end > target).isel(rtol=slice(None, None, -1)).cumsum("rtol")
        reached = (part.error_end <= target) & (missed.isel(rtol=slice(None, None, -1)) == 0)
        cost = part.operations.where(reached).min("rtol")
        ratios = cost.sel(scheme=scheme) / cost.sel(scheme="RODAS4mp")
        lost = int(ratios.isnull().sum())
        mean = number(np.exp(np.log(ratios).mean().item())) if lost < len(problems) else ""
        return (mean + f" ({lost})" * bool(lost)).strip()

    columns = [(group, target) for group in groups for target in (1e-2, 1e-6)]
    rows = [[s, *(cell(s, groups[group], target) for group, target in columns)] for s in ADAPTIVE]
    return ["scheme", *(f"{group}, 1e{np.log10(target):.0f}" for group, target in columns)], rows


def one_solve_less(result):
    def row(scheme):
        one, base = result.sel(scheme=scheme), result.sel(scheme=BASE)
        ratios = [(one.operations / base.operations).sel(steps=1024)] + [
            (one.error / base.error).sel(problem=problems, steps=slice(*BUDGETS))
            for problems in GROUPS.values()
        ]
        return [scheme, *(f"{np.exp(np.log(ratio).mean().item()):.2f}" for ratio in ratios)]

    schemes = ["MPRK43IIncs(0.5)", "MPRK33II(0.5)", "MPRK33IIncs(0.5)"]
    return ["scheme", "`operations`", *(f"error, {g}" for g in GROUPS)], list(map(row, schemes))


def tables():
    result = fixed_runs()
    return {
        "equal cost": equal_cost(result),
        "long steps": long_steps(result),
        "adaptive": adaptive_steps(),
        "one solve less": one_solve_less(result),
    }
