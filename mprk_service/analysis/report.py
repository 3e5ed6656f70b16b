"""One self-contained HTML file with the study, the ranking and the plots."""

import json
from base64 import b64encode
from importlib.resources import files

import jinja2
import xarray as xr

from mprk_service.analysis.answer import answer
from mprk_service.analysis.charts.maps import mappable_families
from mprk_service.analysis.charts.plot import plot, render
from mprk_service.analysis.ranking import Required
from mprk_service.analysis.summary import summarise
from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.results.selection import Selectors, select
from mprk_service.study.outline import as_yaml

_TOP, _MOST_TRAJECTORIES = 20, 6


def report(
    result: xr.Dataset, limits: Limits, require: Required = None, allow_negative: bool = False
) -> str:
    wanted = [(result, "convergence"), (result, "work-precision")]
    wanted += [(select(result, Selectors(family=f)), "map") for f in mappable_families(result)]
    problems = range(min(result.sizes["problem"], _MOST_TRAJECTORIES))
    summary = summarise(result, _TOP, require=require, allow_negative=allow_negative)
    leader = select(
        result, Selectors({"scheme": [row["scheme"] for row in summary["ranking"][:1]]})
    )
    wanted += [(leader.isel(problem=[p]), "trajectory") for p in problems]
    figures, left_out = [], []
    for part, kind in wanted:
        try:
            spec = plot(part, kind, limits)
        except InputError as error:
            left_out.append(f"No {kind} plot: {error}")
            continue
        # A dense map is far smaller as pixels than as thousands of rectangles.
        file_format, media = ("png", "png") if kind == "map" else ("svg", "svg+xml")
        source = f"data:image/{media};base64,{b64encode(render(spec, file_format)).decode()}"
        figures.append({"kind": kind, "title": spec["title"]["text"], "source": source})
    study = json.loads(result.attrs["study"])
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page: str = jinja2.Template(template, autoescape=True).render(
        about=result.attrs,
        description=study.get("description"),
        answer=answer(summary),
        figures=figures,
        left_out=left_out,
        study=as_yaml(result.attrs["study"]),
    )
    return page
