"""Taking a step home: by the command, the route and the page."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.exported import load, load_solver
from tests.helpers import EXAMPLES
from tests.processes import mprk

STUDY = {
    "name": "home",
    "problems": [
        "linear(a=3)",
        {
            "name": "dosed",
            "species": {"a": 1, "b": 0},
            "flows": {"a -> b": "a"},
            "events": [{"at": 0.5, "set": {"a": "a + 1"}}],
            "t_span": [0, 1],
        },
    ],
    "schemes": ["MPE", "MPRK43I(1, 1/2)", "MPBDF3"],
    "steps": [4, 8],
}


@pytest.fixture(scope="module")
def study(server):
    server.wait(address := server.submit(STUDY))
    return address


def assert_is_euler_on_linear(path, name):
    """On a linear problem MPE is the implicit Euler method."""
    step, defaults = load(path, name=name)
    defaults(parameters := np.zeros(1), y := np.zeros(2))
    step(0, 0.5, parameters, y)
    np.testing.assert_allclose(y, np.linalg.solve([[2.5, -0.5], [-1.5, 1.5]], [0.9, 0.1]), 1e-14)


def assert_solves_linear(path, name):
    y, dt, status = np.array([[0.9], [0.1]]), np.zeros(1), np.zeros(1, np.intc)
    load_solver(path, name=name)(0, 0.5, 1e-4, np.full(2, 1e-9), np.array([[3.0]]), y, dt, status)
    assert y[0, 0] == pytest.approx(0.25 + 0.65 * np.exp(-2), rel=3e-4)


def test_the_command_writes_a_solver(tmp_path):
    done = mprk("export", "linear", "RODAS3mp", "--solver", "-o", "s.c", cwd=tmp_path)
    assert "mprk_solve" in done.stdout
    assert_solves_linear(tmp_path / "s.c", "mprk")


def test_the_command(tmp_path):
    done = mprk(
        "export", "linear", "MPE", "--set", "a=3", "--name", "Sea", "-o", "s.F90", cwd=tmp_path
    )
    assert "Sea_step" in done.stdout
    assert_is_euler_on_linear((tmp_path / "s.F90").rename(tmp_path / "t.f90"), "Sea")
    (tmp_path / "kept.c").write_text("mine")
    for scheme, file, cause in (
        ("MPE", "s.f", ".c, .f90 or .py"),
        ("MPBDF3", "kept.c", "multistep"),
    ):
        done = mprk("export", "linear", scheme, "-o", file, cwd=tmp_path)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert (tmp_path / "kept.c").read_text() == "mine"
    done = mprk("export", EXAMPLES / "cell.xml", "MPE", "-o", "cell.c", cwd=tmp_path)
    assert "--without-events" in done.stderr


def test_the_route(server, study, tmp_path):
    chosen = {"problem": "linear(a=3)", "scheme": "MPE"}
    reply = server.http.get(f"{study}/export.c", params=chosen)
    assert 'filename="mprk_step.c"' in reply.headers["content-disposition"]
    (tmp_path / "step.c").write_text(reply.text)
    assert_is_euler_on_linear(tmp_path / "step.c", "mprk")
    assert server.http.get(f"{study}/export.rs", params=chosen).status_code == 404
    for query, field in [
        ({"scheme": "MPE"}, "problem"),
        (chosen | {"scheme": "MPBDF3"}, "scheme"),
        (chosen | {"problem": "dosed"}, "events"),
        (chosen | {"name": 'a"\r\n'}, "name"),
    ]:
        reply = server.http.get(f"{study}/export.py", params=query)
        assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


def test_the_page(server, study, page, tmp_path):
    def take():
        with page.expect_download() as started:
            page.get_by_role("button", name="Export").click()
        started.value.save_as(path := tmp_path / started.value.suggested_filename)
        return path

    page.goto(f"{server.url}/#study={study.rsplit('/')[-1]}")
    expect(page.locator("#export-scheme")).to_have_value("MPRK43I(1, 0.5)")
    page.get_by_role("button", name="MPE", exact=True).first.click()
    page.get_by_label("Language").select_option("py")
    page.get_by_label("Prefix").fill("sea")
    assert_is_euler_on_linear(take(), "sea")

    page.get_by_role("button", name="MPRK43I(1, 0.5)", exact=True).first.click()
    page.locator("#export-form").select_option("solver")
    assert_solves_linear(take(), "sea")

    page.locator("#problem").select_option("dosed")
    page.get_by_role("button", name="Export").click()
    expect(page.locator("#export-fault")).to_contain_text("adds 1 to a at t = 0.5")
    expect(page.locator("#export-fault")).to_be_in_viewport(ratio=0.95)
    expect(page.locator("#export-fault")).not_to_contain_text("--")
    page.get_by_label("Without events").check()
    assert "Event 1 adds 1 to a at t = 0.5." in take().read_text()
    expect(page.locator("#export-fault")).to_be_hidden()
