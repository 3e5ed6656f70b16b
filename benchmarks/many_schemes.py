"""Reading a long list of members, and ranking millions."""

import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.heavy_studies import listed_members
from benchmarks.measure import finish, medians, peak_megabytes, processes, seconds, show
from mprk_service.limits import Limits
from mprk_service.presentation.dataframes import rank
from mprk_service.results.netcdf import open_result
from mprk_service.study.study import parse_study
from tests.helpers import compute_file


def read_listed(form):
    text, start = listed_members(form).encode(), time.process_time()
    study = parse_study(text, Limits())
    assert study.feasible_schemes == 40_000
    return time.process_time() - start


def cost_over_steps(stepping):
    """The time to rank a million members and some rivals by cost, over that by steps."""
    grid = {"alpha": {"linspace": [1, 2, 1000]}, "beta": {"linspace": [0.45, 0.65, 1000]}}
    schemes = [{"family": "MPRK43I", **grid}, "MPRK32", "MPRK22(1)", "MPDeC(4)", "RODAS4mp"]
    with tempfile.TemporaryDirectory() as folder:
        study = {"problems": "linear", "schemes": schemes} | stepping
        path = compute_file(study, Path(folder, "result.nc"))

        def ranking(by):
            start = time.process_time()
            with open_result(path) as result:
                assert len(rank(result, 20, by=by)) == 20
            return time.process_time() - start

        times = medians({by: partial(ranking, by) for by in ("steps", "cost")}, 3)
    return times["cost"] / times["steps"]


if __name__ == "__main__":
    for name, form in [
        ("labels", "MPRK43I({}, {})"),
        ("mappings", "{{family: MPRK43I, alpha: {}, beta: {}}}"),
    ]:
        show(f"reading 40,000 members listed as {name}, CPU", read_listed(form), "s", at_most=2)
    for stepping in ({"steps": [4, 8, 16, 32]}, {"rtol": [1e-1, 1e-2, 1e-3]}):
        what = f"ranking 10^6 schemes by cost over by steps, with {next(iter(stepping))}"
        show(what, cost_over_steps(stepping), "x", at_most=2)
    grid = {"alpha": {"linspace": [1, 2, 4000]}, "beta": {"linspace": [0.45, 0.65, 2500]}}
    schemes = [{"family": "MPRK43I", **grid}, "MPRK43II(1/2)", "MPE"]
    with processes() as started:
        server = started.server()
        study = finish(server, {"problems": "linear", "schemes": schemes, "steps": 4})
        elapsed = seconds(
            lambda: server.http.get(f"{study}/ranking", timeout=900).raise_for_status()
        )
        show("ranking 10^7 schemes", elapsed, "s")
        show("the peak memory of the largest process", peak_megabytes(server), "MB", at_most=1000)
