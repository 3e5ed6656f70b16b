"""The web page in headless Chromium."""

import json

import pytest
import xarray as xr
from playwright.sync_api import expect, sync_playwright

from tests.helpers import need, sweep

HTML = "<img src=x onerror=alert(1)>"
STUDY = f"""\
name: "{HTML}"
problems:
  - name: "<b>own</b>"
    species: {{script: 1, img: 0}}
    flows:
      script -> img: script
    t_span: [0, 1]
schemes:
  - family: MPRK43I
    alpha: {{linspace: [1, 2, 11]}}
    beta: {{linspace: [0.45, 0.65, 11]}}
steps: [8, 16]
"""
expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    program, complaints = need("chromium"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        page.on("console", lambda m: m.type == "error" and complaints.append(m.text))
        page.on("pageerror", complaints.append)
        page.on(
            "dialog",
            lambda dialog: (
                dialog.accept() if dialog.type == "confirm" else complaints.append(dialog)
            ),
        )
        page.on(
            "request",
            lambda r: (
                "://127.0.0.1:" in r.url or r.url.startswith("data:") or complaints.append(r.url)
            ),
        )
        page.complaints = complaints
        yield page
    assert not complaints


def download(page, name, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def test_submit_read_click_download_and_share(server, page, tmp_path):
    page.goto(server.url)
    expect(page.locator("#check")).to_contain_text("28,143 runs")
    page.get_by_label("Study, as YAML").fill(STUDY)
    expect(page.locator("#check")).to_contain_text("242 runs")
    page.get_by_role("button", name="Run the study").click()
    expect(page.locator("#verdict")).to_contain_text("MPRK43I(")
    expect(page.locator("#study-name")).to_have_text(HTML)
    expect(page.locator("#ranking tbody tr")).to_have_count(10)

    page.locator("#plot canvas").hover(position={"x": 300, "y": 230})
    expect(page.locator("#vg-tooltip-element")).to_contain_text("MPRK43I(1.5, ")
    page.locator("#plot canvas").click(position={"x": 300, "y": 230})
    trajectory = page.locator('#member [aria-label^="MPRK43I(1.5, "][aria-label*="<b>own</b>"]')
    expect(trajectory).to_be_visible()
    assert xr.load_dataset(download(page, "NetCDF", tmp_path)).attrs["name"] == HTML

    for kind in ("work-precision", "trajectory", "convergence"):
        page.get_by_label("Kind").select_option(kind)
        expect(page.locator('#plot[aria-busy="false"] canvas')).to_be_visible()
    page.reload()
    expect(page.locator('#plot [aria-label^="Convergence"]')).to_be_visible()
    expect(trajectory).to_be_visible()
    page.get_by_role("link", name="Studies").click()
    expect(page.get_by_role("link", name=HTML)).to_be_visible()
    assert page.locator("main img, main b").count() == 0


def test_faults_show_in_place_as_text(server, page):
    page.goto(server.url)
    page.get_by_label("Study, as YAML").fill(STUDY.replace("img: 0", f'img: 0, "{HTML}": 1'))
    expect(page.locator("#check")).to_contain_text(f"'{HTML}' cannot be a name")
    page.get_by_role("button", name="line 4").click()
    assert page.evaluate("getSelection().toString()").startswith("    species:")
    assert page.locator("main img").count() == 0
    # The browser itself logs each refusal.
    page.complaints[:] = [text for text in page.complaints if "status of 422" not in text]


def test_with_a_token_the_keyboard_and_a_narrow_window(processes, page, tmp_path):
    server = processes.server("--workers", 1, MPRK_TOKEN="secret")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(server.url)
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type("secret\n")
    page.get_by_label("Study, as YAML").fill(json.dumps(sweep(40_000, 100_000)))
    page.keyboard.press("Control+Enter")
    expect(page.locator("#state")).to_contain_text("left")
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#statuses")).to_contain_text("not_run")
    page.locator("#ranking button").first.press("Enter")
    expect(page.locator("#member canvas")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert download(page, "SVG", tmp_path).read_text().startswith("<svg")
    page.get_by_role("button", name="Delete").press("Enter")
    expect(page.locator("#no-studies")).to_be_visible()
