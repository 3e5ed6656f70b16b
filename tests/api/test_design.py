"""Own families over HTTP, on the page, on the command line and on worker processes."""

import json

import numpy as np
import xarray as xr
import yaml
from playwright.sync_api import expect

from tests.helpers import compute
from tests.processes import mprk, notices
from tests.service.schemes.own_families import mine, scheme, third_order

STUDY = {"problems": ["linear"], "steps": [8, 16]}


def test_a_dry_run_gives_the_verified_orders(server):
    study = STUDY | {"schemes": [mine(a=[0.5, 1], e=[1, 2]), third_order(rho="y2"), "MPE"]}
    groups = server.http.post("/studies?dry_run=true", json=study).json()["verified"]
    assert [(g["family"], g["order"], g["members"]) for g in groups] == [
        *(("Mine", 2, 2), ("Mine", 1, 2), ("Own", 2, 1))
    ]
    assert groups[1]["examples"] == ["Mine(0.5, 2)", "Mine(1, 2)"]
    assert "denominator of y3" in groups[2]["note"]


def test_studies_whose_families_share_a_name_stay_apart(server):
    forms = {"MPE": scheme(new="stage(y, R(y), y)"), "MPRK43II(1/2)": third_order()}
    addresses = [server.submit(STUDY | {"schemes": [form]}) for form in forms.values()]
    for address, built_in in zip(addresses, forms, strict=True):
        server.wait(address)
        expected = compute(**STUDY, schemes=built_in)
        found = server.result(address, scheme="own")
        np.testing.assert_allclose(found.error, expected.error, rtol=1e-10)
        assert found.order.item() == expected.order.item()


def test_the_page_shows_the_order_before_anything_runs(server, page):
    page.goto(server.url)
    page.get_by_label("Study, as YAML").fill(json.dumps(STUDY | {"schemes": third_order(rho="y2")}))
    expect(page.locator("#check .verified")).to_contain_text("Own: order 2; positive")


def test_a_scheme_file_is_refused_with_its_line(tmp_path):
    (tmp_path / "own.yaml").write_text("name: Own\nstages:\n  new: stage(y, R(z), y)\n")
    done = mprk("solve", "linear", "own.yaml", "--steps", 2, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("error: line 3: stages.new: 'z' is not defined")


def test_tune_leaves_an_ordinary_result(tmp_path):
    ranged = mine(a={"loguniform": [0.5, 4]}) | {"samples": 32}
    study = STUDY | {"schemes": [ranged, "MPE"], "holdout": "bloom"}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    done = mprk("tune", "own.yaml", "--workers", 1, cwd=tmp_path)
    result = xr.load_dataset(tmp_path / "own.nc")
    assert done.stdout == result.attrs["tuning"] + "\n"
    assert notices(done).startswith("Generation 1: Mine(")
    assert result.scheme.values.tolist() == [result.attrs["tuned"], "MPRK43II(0.5)", "MPE"]
    np.testing.assert_array_equal(compute(tmp_path / "own.nc").error, result.error)
