"""A user's program for release 0.2.0, with the public names, flags and routes that it added.

Run it in an empty folder, with a server's address and a scheduler's. Never edit it to make it pass.
"""

import json
import math
import runpy
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
import xarray as xr

import mprk_service as mprk
import mprk_workers

URL, SCHEDULER = sys.argv[1:]
DECAY = {
    "name": "decay",
    "parameters": {"k": 1},
    "species": {"A": 1, "B": 0},
    "flows": {"A -> B": "k * A"},
    "t_span": [0, 1],
}
DOSED = DECAY | {
    "name": "dosed",
    "parameters": {"k": [1, 2]},
    "events": [{"at": 0.5, "add": {"A": 1}}],
    "outputs": {"left": "final(A)"},
}
EULER = {"name": "Euler", "stages": {"new": "stage(y, R(y), y)"}}
STUDY = {
    "name": "released",
    "problems": [DOSED],
    "schemes": [EULER, "MPRK43II(1/2)"],
    "steps": [32, 64],
}
SEARCH = {
    "problems": ["linear"],
    "holdout": ["bloom"],
    "schemes": [{"family": "MPRK22", "alpha": {"uniform": [0.5, 2]}, "samples": 16, "seed": 1}],
    "steps": [8, 16],
}


def command(*arguments):
    program = Path(sys.executable).with_name("mprk")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, (arguments, done.stderr)
    return done.stdout


def use_solve():
    options = {"times": [1, 2], "parameters": {"k": 3}, "t_end": 2, "check": False}
    path = mprk.solve(DECAY, "MPRK43II(1/2)", rtol=1e-7, atol={"A": 1e-12, "B": 1e-9}, **options)
    assert path.t.values.tolist() == [1, 2]
    assert math.isclose(path.sel(species="A")[-1], math.exp(-6), rel_tol=1e-4)
    assert math.isclose(mprk.solve(DECAY, EULER, steps=1, check=False)[-1, 0], 0.5)


def use_results():
    ds = mprk_workers.run_study(STUDY, scheduler=SCHEDULER, output="first.nc", progress=False)
    left = mprk.problem_view(ds, "dosed").output_left.sel(k=2, steps=64).isel(scheme=1)
    assert math.isclose(left, math.exp(-2) + math.exp(-1), rel_tol=1e-4)
    options = {"require": "lowest_order < 1.5", "allow_negative": True}
    assert mprk.rank(ds, **options).scheme.tolist() == ["Euler"]
    assert mprk.cheapest(ds, 0.1, **options).attrs["everywhere"]
    tuned = mprk_workers.tune(SEARCH, scheduler=SCHEDULER, output="tuned.nc", progress=False)
    assert tuned.attrs["tuned"].startswith("MPRK22(")
    names = {"tuning", "tuned_ratio", "holdout_ratio", "holdout", "tuning_study", "tuning_runs"}
    assert names <= set(tuned.attrs)


def use_routes():
    http = httpx.Client(base_url=URL, timeout=600, trust_env=False)
    assert http.post("/studies?dry_run=true", json=STUDY).json()["verified"][0]["order"] == 1
    remote = mprk.Client(URL).submit(STUDY)
    assert len(remote.download("second.csv", progress=False).read_text().splitlines()) == 9

    def get(path, **query):
        return http.get(f"/studies/{remote.id}/{path}", params=query).raise_for_status()

    assert "dosed" in get("text").text
    summary = get("ranking", search="Euler", require="cost > 0", allow_negative=True, error="10%")
    keys = {"recommendation", "warnings", "message", "outputs", "highlights", "found", "everywhere"}
    assert keys <= set(summary.json())
    run = {"problem": "dosed(k=1)", "scheme": "Euler", "steps": 32}
    assert len(get("trajectory.csv", **run).text.splitlines()) > 32
    assert get("plots/trajectory.json", species="A", scale="log", **run).json()
    assert get("plots/scan.json", metric="output_left").json()
    for ending in ("c", "f90", "py"):
        assert "own_step" in get(f"export.{ending}", name="own", without_events=True, **run).text
    assert "message" in http.get("/health").json()


def use_commands():
    options = "--set", "k=3", "--t-end", 2, "--times", "1,2", "--atol", "A=1e-9,B=1", "--no-check"
    table = command("solve", "decay.json", "MPRK22(1)", "--rtol", 1e-4, *options)
    assert [row.split(",")[0] for row in table.splitlines()] == ["t", "1.0", "2.0"]
    ranked = "--require", "cost > 0", "--allow-negative"
    assert "Euler" in command("rank", "first.nc", "--search", "Euler", *ranked)
    command("report", "first.nc", "-o", "report.html", *ranked)
    command("plot", "first.nc", "trajectory", "-o", "path.json", "--species", "A", "--scale", "log")
    command("convert", "first.nc", "first.json", "--steps", 64)
    assert xr.Dataset.from_dict(json.loads(Path("first.json").read_text())).sizes["steps"] == 1
    options = "--name", "own", "--set", "k=3", "--without-events"
    command("export", "decay.json", "euler.json", "-o", "step.py", *options)
    exported = runpy.run_path("step.py")
    parameters, y = exported["own_defaults"]()
    exported["own_step"](0, 1, parameters, y)
    assert np.allclose(y, [0.25, 0.75])
    assert "MPRK22(" in command("tune", "search.json", "-o", "again.nc", "--scheduler", SCHEDULER)
    assert "flows" in command("problems", "decay.json")
    assert "stages" in command("schemes", "MPRK22")
    assert "order 1" in command("schemes", "euler.json")


for name, content in {"decay": DECAY, "euler": EULER, "search": SEARCH}.items():
    Path(f"{name}.json").write_text(json.dumps(content))
use_solve()
use_results()
use_routes()
use_commands()
