"""Write the report: one self-contained HTML page with the answer, the plots and the study."""

import json
from base64 import b64encode
from importlib.resources import files
from itertools import islice

import jinja2
import xarray as xr

from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.presentation.answer import answer
from mprk_service.presentation.charts.maps import mappable_families
from mprk_service.presentation.charts.plot import plot, render
from mprk_service.presentation.summary import summarise
from mprk_service.ranking.ranking import Required
from mprk_service.results.selection import Selectors, select
from mprk_service.results.sweeps import output_names, sweeps
from mprk_service.results.variables import wants_reference
from mprk_service.study.outline import as_yaml

_RANKING_ROWS = 20
_MOST_TRAJECTORIES = 6
_MOST_SCANS = 12


def report(
    result: xr.Dataset, limits: Limits, require: Required = None, allow_negative: bool = False
) -> str:
    """The page's HTML. `require` and `allow_negative` are those of the public `rank`."""
    wanted: list[tuple[xr.Dataset, str, str | None]] = []
    outputs, measured = output_names(result), wants_reference(result)
    for sweep in sweeps(result) if outputs else ():
        variants = result.isel(problem=slice(sweep.positions[0], sweep.positions[-1] + 1))
        own = (name for name in outputs if sweep.parameters and sweep.read(name).notnull().any())
        wanted += [(variants, "scan", name) for name in islice(own, _MOST_SCANS - len(wanted))]
    if measured:
        wanted += [(result, "convergence", None), (result, "work-precision", None)]
        families = mappable_families(result)
        wanted += [(select(result, Selectors(family=f)), "map", None) for f in families]
    problems = range(min(result.sizes["problem"], _MOST_TRAJECTORIES))
    summary = summarise(result, _RANKING_ROWS, require=require, allow_negative=allow_negative)
    leader = select(
        result, Selectors({"scheme": [row["scheme"] for row in summary["ranking"][:1]]})
    )
    wanted += [(leader.isel(problem=[p]), "trajectory", None) for p in problems]
    figures, left_out = [], []
    for part, kind, metric in wanted:
        try:
            spec = plot(part, kind, limits, metric)
        except InputError as error:
            left_out.append(f"No {kind} plot: {error}")
            continue
        # A dense map is far smaller as pixels than as thousands of rectangles.
        file_format, media = ("png", "png") if kind in ("map", "scan") else ("svg", "svg+xml")
        image = render(spec, file_format)
        source = f"data:image/{media};base64,{b64encode(image).decode()}"
        figures.append({"kind": kind, "title": spec["title"]["text"], "source": source})
        if file_format == "png":  # drawn at twice its size, which its header holds
            figures[-1]["width"] = int.from_bytes(image[16:20]) // 2
    text = result.attrs.get("study", "{}")
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page: str = jinja2.Template(template, autoescape=True).render(
        about=result.attrs,
        description=json.loads(text).get("description"),
        answer=answer(summary),
        figures=figures,
        left_out=left_out,
        study=as_yaml(text),
    )
    return page
