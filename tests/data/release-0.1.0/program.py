"""A user's program for release 0.1.0, with every public name, argument, flag and route.

Run it in an empty folder, with a server's address and a scheduler's. Never edit it to make it pass.
"""

import json
import math
import subprocess
import sys
import warnings
from pathlib import Path

import httpx
import xarray as xr
from distributed import Client as DaskClient

import mprk_service as mprk
import mprk_workers

URL, SCHEDULER = sys.argv[1:]
DECAY = {
    "name": "decay",
    "description": "One species turns into another.",
    "parameters": {"gamma": 1},
    "species": {"A": 1, "B": 0},
    "definitions": {"floor": "gamma * A"},
    "flows": {"A -> B": "floor"},
    "invariants": ["A + B"],
    "exact": {"A": "exp(-gamma * t)", "B": "1 - exp(-gamma * t)"},
    "t_span": [0, 1],
    "spacing": "linear",
}
GRID = {"family": "MPRK43II", "gamma": {"linspace": [0.4, 0.7, 4]}}
STUDY = {
    "name": "released",
    "problems": [DECAY, {"name": "sir", "parameters": {"beta": [2, 3]}}],
    "schemes": ["MPE", "MPRK43I(1, 1/2)", GRID],
    "steps": {"geomspace": [16, 64, 3]},
    "analyses": ["stability"],
}
VARIABLES = """error error_end observed_order min_value mass_drift invariant_drift oscillation
reference_error n_steps rejected_steps rate_evaluations linear_solves status sign_change_dt
stiff_damping stability_limit overshoot_limit order_from_zero family order alpha beta gamma
param_beta""".split()  # noqa: SIM905
COLUMNS = {"rank", "scheme", "error_ratio", "worst_ratio", "oscillation", "lowest_order", "cost"}
COLUMNS |= {"failures", "unbeaten"}


def raised(kind, call):
    try:
        call()
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


def command(*arguments, status=0):
    program = Path(sys.executable).with_name("mprk")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, encoding="utf-8")
    assert done.returncode == status, (arguments, done.stderr)
    return done.stdout


def use_solve():
    assert isinstance(mprk.__version__, str)
    for options in (
        {"steps": 200},
        {"dt": 1e-3, "growth": 1.01},
        {"rtol": 1e-6, "atol": 1e-12, "max_steps": 10_000},
    ):
        path = mprk.solve(problem=DECAY, scheme="MPRK43II(1/2)", **options)
        assert path.dims == ("t", "species")
        assert (path.status, path.message) == ("ok", "")
        assert math.isclose(path.sel(species="A")[-1], math.exp(-1), rel_tol=1e-5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert mprk.solve("npzd", "MPRK22(1)", rtol=1e-8, max_steps=9).status == "step_limit"
    assert caught
    (fault,) = raised(mprk.InputError, lambda: mprk.solve("linear", "nothing", steps=1)).faults
    assert (fault.field, fault.line, fault.limit) == ("scheme", None, None)
    assert fault.message


def use_results():
    ds = mprk_workers.run_study(study=STUDY, workers=1, output="first.nc", progress=False)
    assert all(name in ds.variables for name in VARIABLES)
    assert {"name", "study", "format_version"} <= set(ds.attrs)
    with DaskClient(SCHEDULER, set_as_default=False) as client:
        assert mprk_workers.run_study("study.json", client=client).error.equals(ds.error)
    assert mprk_workers.run_study("first.nc", scheduler=SCHEDULER).error.equals(ds.error)
    ranking = mprk.rank(result=ds, top=6)
    assert set(ranking.columns) >= COLUMNS
    assert ranking.set_index("scheme").cost["MPE"] == 2 * (16 + 32 + 64) / 3
    assert mprk.rank(ds, 6).scheme.iloc[-1] == "MPE"
    cheapest = mprk.cheapest(result=ds, error=1e-2)
    assert {"problem", "family", "scheme", "steps", "error", "cost"} <= set(cheapest.columns)
    assert mprk.family_view(result=ds, family="MPRK43II").error.sizes["gamma"] == 4


def use_client():
    client = mprk.Client(url=URL, token=None)
    remote = client.submit(study=STUDY)
    assert remote.wait(progress=False)["state"] == "done"
    again = client.study(id=remote.id)
    assert again.result(partial=False, progress=False).status.shape == (3, 6, 3)
    assert again.download(path="second.nc", partial=True, progress=False).exists()
    use_routes(f"/studies/{remote.id}")
    again.cancel()
    assert again.status()["state"] == "done"
    again.delete()
    raised(mprk.ServiceError, again.status)


def use_routes(study):
    http = httpx.Client(base_url=URL, timeout=120, trust_env=False)

    def get(path, **query):
        return http.get(path, params=query).raise_for_status()

    assert http.post("/studies?dry_run=true", json=STUDY).json()["runs"] == 54
    assert {"field", "detail"} <= set(http.post("/studies", content="a: 1").json()["errors"][0])
    assert {"studies", "next"} <= set(get("/studies", limit=1).json())
    keys = {"id", "name", "state", "progress", "created", "started", "finished", "message", "links"}
    assert keys <= set(get(study).json())
    assert get(f"{study}/events").text.startswith("data:")
    assert get(f"{study}/request").json() == STUDY
    assert get(f"{study}/result.nc", family="MPRK43II").content.startswith(b"\x89HDF")
    assert len(get(f"{study}/result.csv", problem="sir", partial=True).text.splitlines()) == 37
    assert xr.Dataset.from_dict(get(f"{study}/result.json").json()).sizes["scheme"] == 6
    summary = get(f"{study}/ranking", top=2, error=0.01).json()
    assert {"ranking", "verdict", "statuses", "cheapest"} <= set(summary)
    path = get(f"{study}/trajectory", problem="decay", scheme="MPE", steps=16).json()
    assert len(path["t"]) == len(path["y"]) == len(path["reference"]) == 17
    assert path["species"] == ["A", "B"]
    for kind in ("convergence", "work-precision", "map", "trajectory"):
        assert get(f"{study}/plots/{kind}.json", metric="error", width=500).json()
    assert get(f"{study}/choices").json()["step_sizes"] == [16, 32, 64]
    assert {"ready", "workers", "cores"} <= set(get("/health").json())
    for route in ("", "docs", "schemes", "problems", "examples", "study.schema.json", "metrics"):
        assert get(f"/{route}").content


def use_commands():
    assert "MPE" in command("run", "study.json", "--workers", 1)
    command("run", "study.json", "-o", "third.nc", "--scheduler", SCHEDULER)
    command("submit", "study.json", "--url", URL, "--output", "fourth.nc")
    assert command("solve", "linear", "MPE", "--steps", 2).splitlines()[0] == "t,y1,y2"
    command("solve", "robertson", "MPE", "--dt", "1e-6", "--growth", 4)
    command("solve", "sir", "MPRK22(1)", "--rtol", 1e-3, "--atol", 1e-9, "--max-steps", 5, status=1)
    command("solve", "nothing", "MPE", "--steps", 2, status=2)
    command("rank", "study.nc", "--top", 2, "--error", 0.01, "--problem", "sir", "--steps", 64)
    command("rank", "third.nc", "--scheme", "MPE", "--family", "MPE")
    command("plot", "fourth.nc", "map", "-o", "map.svg", "--metric", "error")
    command("report", "study.nc", "-o", "report.html")
    for name in ("schemes", "problems", "example", "schema", "--version"):
        assert command(name)
    assert "robertson" in command("example", "robertson")
    options = ("--host", "--port", "--data", "--workers", "--scheduler", "--no-token")
    manual = command("serve", "--help")
    assert all(option in manual for option in options)


Path("study.json").write_text(json.dumps(STUDY))
use_solve()
use_results()
use_client()
use_commands()
