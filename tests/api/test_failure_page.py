"""The page of a study in which some runs failed."""

import xarray as xr
from playwright.sync_api import expect

from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.notes import Note, as_attributes
from mprk_service.results.netcdf import write_dataset

FAILURE = Note.of(of_runs.FAILED(cause="a worker died"))
SWITCH = of_runs.ORDER_LOST_AT_SWITCH


def test_a_failed_batch_is_the_first_note(server, page):
    study = {"problems": "robertson", "schemes": "MPRK22(1)", "rtol": 1e-6, "atol": 0.1}
    address = server.submit(study)
    assert server.wait(address)["state"] == "done"
    id = address.rpartition("/")[2]
    (path,) = server.process.log.parent.glob(f"**/{id}/result.nc")
    switches = [Note(SWITCH.severity, SWITCH.name, f"p{i}", f"A switch in p{i}.") for i in range(9)]
    notes = as_attributes([*switches, FAILURE])
    write_dataset(xr.load_dataset(path).assign_attrs(notes), path)

    page.goto(f"{server.url}/#study={id}")
    expect(page.locator("#notes .note")).to_contain_text([FAILURE.text, "rtol off", "A switch"])
    expect(page.locator("#notes .note").first).to_have_text(FAILURE.text)
