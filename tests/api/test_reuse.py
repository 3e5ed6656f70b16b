"""Reuse from the command line and on a server."""

import json
import shutil
import signal

import pytest
import xarray as xr
from playwright.sync_api import expect

import mprk_service
from mprk_service.tuning.request import read_request
from mprk_service.tuning.search import Search
from tests.helpers import DATA, SMALL, assert_same_bits, compute, compute_file, sweep
from tests.processes import HUNG_SECONDS, mprk, wait_until

LARGER = SMALL | {"schemes": ["MPRK22(1)", "MPE"], "steps": [16, 8, 4]}


def test_run_merges_results_and_may_replace_one_of_them(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps(LARGER))
    compute_file(SMALL, tmp_path / "study.nc")
    compute_file(LARGER | {"steps": 16}, tmp_path / "fine.nc")
    options = "--reuse", "study.nc", "--reuse", "fine.nc", "--workers", 1
    done = mprk("run", "study.json", *options, cwd=tmp_path)
    assert done.stderr.startswith("Reused: 4 of 6 runs. Found in study.nc: 2. Found in fine.nc: 2.")
    assert_same_bits(result := xr.load_dataset(tmp_path / "study.nc"), compute(LARGER))
    assert result.reused_runs == 4


def test_a_dry_run_counts_what_a_submission_takes(server):
    client = mprk_service.Client(server.url)
    (earlier := client.submit(SMALL)).wait()
    query = {"dry_run": True, "reuse": [earlier.id] * 2}
    size = server.http.post("/studies", json=LARGER, params=query).json()
    words = f"Reused: 2 of 6 runs. Found in study {earlier.id}: 2."
    assert (size["runs"], size["reused_runs"], size["reuse"]) == (6, 2, words)
    result = (later := client.submit(LARGER, reuse=[earlier])).result()
    assert (result.reused_runs, result.reuse, later.status()["reuse"]) == (2, words, words)
    assert_same_bits(result, compute(LARGER))
    for unknown in ("0" * 16, "../studies", ""):
        with pytest.raises(mprk_service.InputError, match=r"^reuse: there is no study"):
            client.submit(LARGER, reuse=unknown)


def test_a_cancelled_study_is_finished_despite_its_deletion_and_a_restart(
    processes, gate, tmp_path
):
    study = sweep(64, [100, 200], problems=["linear", "two_state", "linear(a=2)"])
    server = processes.server("--workers", 1, **gate.environment)
    server.under_way(cancelled := server.submit(study), gate)
    known = server.http.post(f"{cancelled}/cancel").json()["progress"]["done"]
    query = {"reuse": cancelled.rpartition("/")[2]}
    again = server.http.post("/studies", json=study, params=query).headers["Location"]
    server.process.kill()
    server.process.wait(HUNG_SECONDS)
    for file in (tmp_path / "mprk-data" / cancelled.lstrip("/")).iterdir():
        file.unlink()
    result = processes.server("--workers", 1).result(again)
    assert 0 < result.reused_runs == known < result.status.size
    assert_same_bits(result, compute(study))
    assert not (tmp_path / "mprk-data" / again.lstrip("/") / "reuse").exists()


def test_an_interrupted_search_goes_on_where_it_was(processes, gate, tmp_path):
    ranged = {"family": "MPRK22", "alpha": {"uniform": [0.5, 2]}, "samples": 32}
    study = {"problems": ["linear"], "holdout": ["two_state"], "schemes": [ranged], "steps": 16}
    (tmp_path / "search.json").write_text(json.dumps(study))
    saved = tmp_path / "search.nc.generations"
    process = processes.start("mprk", "tune", "search.json", "--workers", 1, **gate.environment)
    gate.pass_until(lambda: len(list(saved.glob("*"))) > 2)
    process.send_signal(signal.SIGINT)
    assert process.wait(HUNG_SECONDS) == 1
    # With the gate shut no run is computed, so it can get this far only from what is saved.
    process = processes.start("mprk", "tune", "search.json", "--workers", 1, **gate.environment)
    wait_until(lambda: "Generation 1:" in process.log.read_text())
    gate.open()
    assert process.wait(HUNG_SECONDS) == 0
    assert process.log.read_text().count("Resuming") == 1
    assert [path.name for path in tmp_path.glob("search.nc*")] == ["search.nc"]
    search = Search(read_request(study), lambda s, _: compute(json.loads(s.text)), lambda *_: None)
    winner, resumed = search.best(), xr.load_dataset(tmp_path / "search.nc")
    assert (resumed.alpha[0], resumed.tuning_runs) == (winner[0], search.runs)


def test_a_copy_in_the_page_reuses_its_original(server, page):
    server.wait(original := server.submit(SMALL))
    page.goto(f"{server.url}#study={original.rpartition('/')[2]}")
    page.get_by_role("button", name="Edit a copy").click()
    expect(editor := page.get_by_label("Study, as YAML")).to_contain_text("small")
    editor.fill(json.dumps(LARGER))
    page.reload()
    page.get_by_role("button", name="Run the study").click()
    expect(page.locator("#reuse")).to_contain_text("Reused: 2 of 6 runs.")
    expect(page.locator("#result")).to_be_visible()
    page.goto(server.url)
    server.http.delete(original)
    expect(page.locator("#check")).to_contain_text("6 runs")
    page.get_by_role("button", name="Run the study").click()
    expect(page.locator("#check")).to_contain_text("Run it again to compute all its runs.")
    page.get_by_role("button", name="Run the study").click()
    expect(page.locator("#state")).to_have_text("done: 6 runs")
    expect(page.locator("#reuse")).to_be_hidden()


def test_a_checkpoint_of_format_3_opens_whole(processes, tmp_path):
    shutil.copytree(DATA / "format-3", tmp_path / "mprk-data")
    server, (folder,) = processes.server("--workers", 1), DATA.glob("format-3/studies/*")
    stored = json.loads((folder / "status.json").read_bytes())
    partial = server.result(study := f"/studies/{folder.name}", partial=True)
    assert (partial.mprk_service_version, partial.numerics_version) == ("0.3.0", 1)
    assert (partial.reused_runs, partial.error.notnull().sum()) == (2, stored["done"])
    assert partial.reuse == server.status(study)["reuse"] == stored["reuse"] != ""
    assert partial.message == stored["message"] != ""
    fresh = compute(server.http.get(f"{study}/request").json())
    xr.testing.assert_allclose(partial.error.fillna(fresh.error), fresh.error, rtol=1e-7)
