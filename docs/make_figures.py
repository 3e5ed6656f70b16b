"""Run the studies; draw the figures and fill the tables of choosing-a-scheme.md."""

from pathlib import Path

import compare_families
import compare_keep
from page_tables import fill_tables

import mprk_service as mprk
from mprk_service.limits import Limits
from mprk_service.presentation.charts.plot import plot, render
from mprk_workers import run_study

DOCS = Path(__file__).parent
PAPER = [
    *("MPRK43I(1, 0.5)", "MPRK43Incs(1, 0.5)", "MPRK43I(0.5, 0.75)", "MPRK43Incs(0.5, 0.75)"),
    *("MPRK43II(0.5)", "MPRK43IIncs(0.5)"),
]
MPRK33 = ["MPRK33I(1, 0.5)", "MPRK33Incs(0.5, 0.75)", "MPRK33II(0.5)", "MPRK33IIncs(0.5)"]
STABILITY = ["stiff_damping", "stability_limit", "overshoot_limit", "order_from_zero"]

result = run_study(DOCS.parent / "examples" / "which-mprk43.yaml")
groups = {
    "smooth": result.sel(problem=["linear", "bloom", "brusselator", "npzd"]),
    "open": result.sel(problem=["mapk", "tides"]),
    "stiff": result.sel(problem=["robertson"]),
    "zeros": result.isel(problem=result.param_eps.notnull()),
    "all": result,
}


def draw(name, part, family, metric=None):
    spec = plot(part.isel(scheme=part.family == family), "map", Limits(), metric)
    (DOCS / "figures" / f"{name}.png").write_bytes(render(spec, "png"))


(DOCS / "figures").mkdir(exist_ok=True)
for group in ("smooth", "stiff", "zeros", "all"):
    draw(group, groups[group], "MPRK43I")
draw("case-two", result, "MPRK43II")
draw("stability-limit", result, "MPRK43Incs", "stability_limit")

ranks = {group: mprk.rank(part).set_index("scheme") for group, part in groups.items()}
leaders = [
    next(label for label in ranking.index if ("ncs" in label) == ncs)
    for ranking in ranks.values()
    for ncs in (False, True)
]
schemes = list(dict.fromkeys([*leaders, "MPRK43II(0.73)", *PAPER]))
names = {label: label + " †" * (label in PAPER) for label in schemes}
ratios = [
    [names[s], *(f"{r.error_ratio[s]:.2f} ({r.worst_ratio[s]:,.1f})" for r in ranks.values())]
    for s in schemes
]
exchange = {
    "species": {"a": 0.5, "b": 0.5},
    "flows": {"a -> b": "9999000 * a", "b -> a": "1000 * b"},
    "t_span": [0, 40],
}
schemes += MPRK33
stiff = run_study({"problems": [exchange], "schemes": schemes, "dt": 1, "analyses": ["stability"]})
properties = [
    [names.get(s, s), *(f"{one[v]:.2f}" for v in STABILITY), f"{one.oscillation:.2g}"]
    for s in schemes
    for one in [stiff.sel(scheme=s).squeeze()]
]
tables = {
    "ratios": (["scheme", *groups], ratios),
    "stability": (["scheme", *(f"`{name}`" for name in STABILITY), "exchange"], properties),
}
fill_tables(tables | compare_families.tables() | compare_keep.tables())
