"""The API, on uvicorn with dask worker processes."""

import io
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.frontend.library.catalogue import library
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.study.study import KEYS, load_study
from tests.helpers import ENDLESS, EXAMPLES, SMALL, assert_same_bits, sweep


@pytest.fixture(scope="module")
def flu(server):
    body = (EXAMPLES / "flu.yaml").read_text().replace("\n", "\r\n").encode("utf-16")
    curl_default = {"Content-Type": "application/x-www-form-urlencoded"}
    study = server.http.post("/studies", content=body, headers=curl_default).headers["Location"]
    server.wait(study)
    return study


def problem_details(reply, status):
    assert (reply.status_code, reply.headers["Content-Type"]) == (
        status,
        "application/problem+json",
    )
    assert reply.json()["status"] == status
    return reply.json()


def test_the_whole_way(server, flu_file, tmp_path):
    reply = server.http.post("/studies", content=(EXAMPLES / "flu.yaml").read_bytes())
    assert reply.status_code == 201
    links = reply.json()["links"]
    assert reply.headers["Location"] == links["self"]
    with server.http.stream("GET", links["events"]) as events:
        assert events.headers["Content-Type"].startswith("text/event-stream")
        statuses = [json.loads(line[5:]) for line in events.iter_lines() if line]
    done = [status["progress"]["done"] for status in statuses]
    assert done == sorted(done)
    last = statuses[-1]
    assert (last["state"], last["progress"]) == ("done", {"done": 28143, "total": 28143})
    assert last["created"] < last["started"] < last["finished"]
    (tmp_path / "flu.nc").write_bytes(server.http.get(links["result.nc"]).content)
    with xr.open_dataset(tmp_path / "flu.nc") as result:
        assert_same_bits(result, xr.load_dataset(flu_file))


def test_dry_runs_and_refusals_leave_nothing_behind(server):
    before = [s["id"] for s in server.http.get("/studies").json()["studies"]]
    size = server.http.post("/studies?dry_run=true", content=(EXAMPLES / "flu.yaml").read_bytes())
    assert (size.status_code, size.json()["runs"], size.json()["feasible_schemes"]) == (
        200,
        28143,
        1395,
    )
    for body in (
        b"",
        b"\xff\xfe\x00",
        b"[1]",
        b'{"dt": NaN}',
        b'{"\\ud800": 1}',
        b"\x89HDF\r\n\x1a\n\0",
    ):
        assert problem_details(server.http.post("/studies", content=body), 422)["errors"]
    errors = server.http.post(
        "/studies", content="problems: linaer\nschemes: MPE\nsteps: []"
    ).json()["errors"]
    assert [(e["line"], e["field"]) for e in errors] == [(1, "problems"), (3, "steps")]
    problem_details(server.http.post("/studies?dryrun=true", json=SMALL), 422)
    too_long = problem_details(server.http.post("/studies", content=iter([b"#" * 2**20] * 5)), 413)
    assert too_long["errors"][0]["limit"] == "MPRK_MAX_BODY_BYTES"
    assert [s["id"] for s in server.http.get("/studies").json()["studies"]] == before


def test_the_formats_agree_on_a_selection(server, flu):
    query = {
        "problem": "flu(beta=2)",
        "scheme": ["mprk43i(1,.5)", "MPRK43I(0.5, 0.25)"],
        "steps": 64,
    }
    errors = server.result(flu, **query).error.values.ravel()
    table = pd.read_csv(io.BytesIO(server.http.get(f"{flu}/result.csv", params=query).content))
    content = server.http.get(f"{flu}/result.json", params=query).json()
    np.testing.assert_allclose(table.error, errors, rtol=1e-12)
    assert table.status.tolist() == ["ok", "infeasible"]
    assert content["data_vars"]["error"]["data"] == [[[errors[0]], [None]]]


def test_a_familys_view(server, flu, flu_file):
    expected = mprk.family_view(xr.load_dataset(flu_file).sel(steps=[32]), "MPRK43I")
    xr.testing.assert_equal(server.result(flu, family="MPRK43I", steps=32), expected)
    table = pd.read_csv(io.BytesIO(server.http.get(f"{flu}/result.csv?family=MPRK43II").content))
    assert (table.columns[:3].tolist(), len(table)) == (["problem", "gamma", "steps"], 3 * 16 * 3)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("result.nc?problem=flue", 422, "is not in this result"),
        ("result.csv?scheme=MPE", 422, "is not in this result"),
        ("result.json?steps=33", 422, "which has 32, 64, 128"),
        ("result.nc?dt=1", 422, "Select with steps"),
        ("result.nc?family=MPRK22", 422, "has no MPRK22"),
        ("result.nc?problems=flu", 422, "Did you mean 'problem'"),
        ("ranking?top=0", 422, "top"),
        ("ranking?error=nan", 422, "error"),
        ("trajectory?steps=32", 422, "select one of the 3"),
        ("trajectory?steps=32&problem=flu(beta=2)&scheme=MPRK43I(0.5,0.25)", 422, "infeasible"),
        ("plots/pie.svg", 404, "The plots are"),
        ("plots/map.svg?metric=colour", 422, "unknown metric"),
    ],
)
def test_bad_selections(server, flu, path, status, cause):
    assert cause in problem_details(server.http.get(f"{flu}/{path}"), status)["detail"]


@pytest.mark.parametrize("id", ["0" * 16, "..", "%2e%2e%2flock", "a%00b"])
def test_unknown_ids(server, id):
    for method, path in (
        ("GET", "/result.nc"),
        ("GET", "/request"),
        ("POST", "/cancel"),
        ("DELETE", ""),
    ):
        problem_details(
            server.http.request(method, f"/studies/{id.replace('.', '%2e')}{path}"), 404
        )


def test_ranking_trajectory_and_plots(server, flu, flu_file):
    summary = server.http.get(f"{flu}/ranking?top=3&error=0.01").json()
    assert [row["scheme"] for row in summary["ranking"]] == mprk.rank(
        xr.load_dataset(flu_file), 3
    ).scheme.tolist()
    assert {row["family"] for row in summary["cheapest"]} == {"MPRK43I", "MPRK43II"}
    query = {"problem": "flu(beta=3)", "scheme": "MPRK43II(1/2)", "steps": 32}
    path = server.http.get(f"{flu}/trajectory", params=query).json()
    y, reference = np.array(path["y"])[1:], np.array(path["reference"])[1:]
    error = np.mean(np.sqrt(np.mean((y - reference) ** 2, axis=0)) / reference.mean(axis=0))
    assert error == pytest.approx(server.result(flu, **query).error.item(), rel=1e-9)
    for name, start in (
        ("map.png", b"\x89PNG"),
        ("convergence.svg", b"<svg"),
        ("trajectory.pdf", b"%PDF"),
    ):
        assert server.http.get(f"{flu}/plots/{name}").content.startswith(start)


def test_many_readers_at_once(server, flu):
    paths = [
        "result.nc?steps=64",
        "result.csv?problem=flu(beta=2)&steps=32",
        "ranking",
        "result.json?family=MPRK43II",
    ]
    with ThreadPoolExecutor(12) as pool:
        replies = list(pool.map(server.http.get, [f"{flu}/{path}" for path in paths] * 6))
    assert {reply.status_code for reply in replies} == {200}
    assert len({reply.content for reply in replies}) == len(paths)


@pytest.mark.skipif(sys.platform != "linux", reason="reads a process's libraries")
def test_the_server_looks_for_no_plugins_of_hdf5(server, flu):
    server.result(flu, steps=64)
    libraries = [part.path for part in server.process.memory_maps()]
    assert any("libhdf5" in path for path in libraries)
    assert not any("netCDF4/plugins" in path for path in libraries)


def test_cancel_keeps_what_is_done_and_delete_removes_it(processes, gate):
    server = processes.server("--workers", 1, **gate.environment)
    study = server.submit(sweep(40_000, 100_000))
    server.under_way(study, gate)
    problem_details(server.http.get(f"{study}/result.nc"), 409)
    assert (server.result(study, partial=True).status == 0).any()
    status = server.http.post(f"{study}/cancel").json()
    assert server.http.post(f"{study}/cancel").json() == status
    partial = server.result(study, partial=True)
    assert 0 < (partial.status == 0).sum() == status["progress"]["done"] < 40_000
    assert ((partial.status == 6) == partial.error.isnull()).all()
    assert partial.status.flag_meanings.endswith("not_run")
    assert server.http.delete(study).status_code == 204
    problem_details(server.http.get(study), 404)
    assert not (server.process.log.parent / "mprk-data" / study[1:]).exists()


def test_the_list_has_pages_that_survive_a_deletion(server):
    first, second, third = (server.submit(SMALL) for _ in range(3))
    page = server.http.get("/studies?limit=2").json()
    assert [s["links"]["self"] for s in page["studies"]] == [third, second]
    server.http.delete(second)
    assert server.http.get(page["next"]).json()["studies"][0]["links"]["self"] == first


def test_a_name_stays_text_in_a_header(server):
    study = server.submit(SMALL | {"name": '../"; größe=<b>'})
    server.wait(study)
    disposition = server.http.get(f"{study}/result.csv").headers["Content-Disposition"]
    assert (
        disposition == "attachment; filename=\"groe-b.csv\"; filename*=UTF-8''gr%C3%B6%C3%9Fe-b.csv"
    )


def test_the_openapi_examples_work(server):
    content = server.http.get("/openapi.json").json()["paths"]["/studies"]["post"]["requestBody"][
        "content"
    ]
    assert server.wait(server.submit(content["application/json"]["example"]))["state"] == "done"
    assert (
        server.http.post(
            "/studies?dry_run=true", content=content["application/yaml"]["example"]
        ).status_code
        == 200
    )
    assets = re.findall(r'(?:src|href)="([^"]+)"', server.http.get("/docs").text)
    assets.remove("data:,")  # the empty icon
    assert assets
    assert all(asset.startswith("./") and server.http.get(asset).is_success for asset in assets)


def test_the_catalogues(server):
    problems = server.http.get("/problems").json()
    assert load_study({"problems": problems, "schemes": "MPE", "steps": 1}).shape == (
        len(library()),
        1,
        1,
    )
    assert len(server.http.get("/schemes").json()) == len(FAMILIES)
    assert server.metric("mprk_workers") == 2


def test_the_schema_takes_the_examples_and_catches_mistakes(server):
    schema = server.http.get("/study.schema.json").json()
    jsonschema.Draft202012Validator.check_schema(schema)
    assert set(schema["properties"]) == set(KEYS)
    for example in EXAMPLES.glob("*.yaml"):
        jsonschema.validate(json.loads(load_study(example).text), schema)
    own = {"name": "Own", "parameters": {"a": 1}, "stages": {"new": "stage(y, R(y), y)"}}
    jsonschema.validate(SMALL | {"schemes": [own, {"family": "Own", "a": [2, 3]}]}, schema)
    for mistake in (
        {"schemes": [{"family": "MPRK2", "alpha": 1}]},
        {"schemes": {"family": "MPRK2", "alpha": 1}},
        {"schemes": [own, {"family": "MPRK22", "beta": 1}]},
        {"stpes": 1},
        {"dt": 1},
        {"problems": ["linaer"]},
        {"schemes": [{"family": "MPRK22", "beta": 1}]},
    ):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(SMALL | mistake, schema)


def test_the_python_client(server, flu_file):
    client = mprk.Client(server.url)
    study = client.submit(EXAMPLES / "flu.yaml")
    assert_same_bits(study.result(), xr.load_dataset(flu_file))
    study.delete()
    with pytest.raises(mprk.ServiceError, match="404"):
        study.status()
    with pytest.raises(mprk.InputError, match="steps: must be above 0"):
        client.submit(SMALL | {"steps": np.arange(3)})
    endless = client.submit(ENDLESS)
    endless.cancel()
    with pytest.raises(mprk.ServiceError, match="cancelled"):
        endless.result()
