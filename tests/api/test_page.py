"""The web page in headless Chromium."""

import json

import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect

from tests.helpers import EXAMPLES, sweep
from tests.processes import wait_until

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
    expect(page.locator("#highlights tbody tr")).to_have_count(1)

    page.locator("#plot canvas").hover(position={"x": 300, "y": 230})
    expect(page.locator("#vg-tooltip-element")).to_contain_text("MPRK43I(1.5, ")
    page.locator("#plot canvas").click(position={"x": 300, "y": 230})
    trajectory = page.locator('#member [aria-label^="MPRK43I(1.5, "][aria-label*="<b>own</b>"]')
    expect(trajectory).to_be_visible()
    assert page.locator("#plot").get_attribute("data-marked").startswith("1.5,")
    assert xr.load_dataset(download(page, "NetCDF", tmp_path)).attrs["name"] == HTML

    for kind in ("work-precision", "trajectory", "convergence"):
        page.get_by_label("Kind").select_option(kind)
        expect(page.locator('#plot[aria-busy="false"] canvas')).to_be_visible()
    page.reload()
    expect(page.locator('#plot [aria-label^="Convergence"]')).to_be_visible()
    expect(trajectory).to_be_visible()
    canvas = page.locator("#plot canvas")
    assert canvas.bounding_box()["width"] > 420
    page.set_viewport_size({"width": 420, "height": 800})
    wait_until(lambda: (canvas.bounding_box() or {"width": 421})["width"] <= 420)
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
    expect(page.locator(".cm-lintRange-error").first).to_contain_text("species")


def test_with_a_token_the_keyboard_and_a_narrow_window(processes, gate, page, tmp_path):
    server = processes.server("--workers", 1, MPRK_TOKEN="secret", **gate.environment)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(server.url)
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type("secret\n")
    page.get_by_label("Study, as YAML").fill(json.dumps(sweep(40_000, 100_000, name="Öl β")))
    page.keyboard.press("Control+Enter")
    gate.pass_until(lambda: "left" in page.locator("#state").text_content())
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#statuses")).to_contain_text("not_run")
    expect(page.locator("#state")).to_have_text("cancelled")  # the runs are counted once
    page.locator("#highlights button").first.press("Enter")
    expect(page.locator("#member canvas")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    picture = download(page, "SVG", tmp_path)
    assert (picture.name, picture.read_text()[:4]) == ("Öl-β-map.svg", "<svg")
    page.get_by_role("button", name="Delete").press("Enter")
    expect(page.locator("#no-studies")).to_be_visible()


WRITTEN = """\
# Two decays.
name: Öl 日本
description: Shown <i>as text</i>.
problems:
  - name: decay
    parameters: {k: [1, 50]}   # slow and stiff
    species: {A: 1, B: 0}
    flows: {A -> B: k * A, B ->: B}
    t_span: [0, 1]
schemes: [RK3II(1/2), {family: MPRK22, alpha: {linspace: [1, 2, 21]}}]
steps: [16, 32]
"""


def test_the_answer_follows_its_fields_and_the_text_comes_back(server, page, tmp_path):
    page.goto(server.url + server.http.post("/studies", content=WRITTEN).json()["links"]["page"])
    expect(page.locator("#recommendation")).to_contain_text("MPRK22(")
    expect(page.locator("#description")).to_have_text("Shown <i>as text</i>.")
    page.get_by_label("Cheapest way").fill("1 percent")
    page.keyboard.press("Enter")
    expect(page.locator("#error-fault")).to_contain_text("such as 1e-6 or 1%")
    page.locator("#problem").select_option("decay(k=1)")
    expect(page.locator("#recommendation")).to_contain_text("Use RK3II(0.5).")
    page.get_by_label("Cheapest way").fill("1%")
    page.get_by_label("Require").fill("lowest_order < 2.5")
    page.keyboard.press("Enter")
    expect(page.locator("#cheapest tbody tr")).to_have_count(1)
    expect(page.locator("#error-fault")).to_be_hidden()
    page.get_by_text("All schemes").click()
    page.get_by_role("button", name="Show more").click()
    expect(page.locator("#ranking tbody tr")).to_have_count(21)
    page.get_by_label("Search").fill("mprk22(3/2)")
    expect(page.locator("#ranking button")).to_have_text(["MPRK22(1.5)"])

    page.locator("#ranking button").click()
    page.get_by_label("Compare").check()
    page.locator("#highlights button").first.click()
    page.get_by_label("Species").select_option("B")
    page.get_by_label("Scale").select_option("log")
    page.reload()
    expect(page.locator('#member [aria-label^="2 schemes on decay(k=1)"]')).to_be_visible()
    expect(page.get_by_role("button", name="Remove B")).to_be_visible()
    saved = download(page, "Save the trajectory", tmp_path)
    assert saved.name == "Öl-日本-trajectory.csv"
    table = pd.read_csv(saved)
    assert table.groupby("scheme").size().tolist() == [17, 17]
    assert table["A (reference)"].iloc[-1] == pytest.approx(1 / 2.718281828459045)

    page.get_by_role("button", name="Edit a copy").click()
    expect(page.locator("#draft-flows svg")).to_have_accessible_name("A to B, B to outside")
    assert page.locator(".cm-line").all_inner_texts()[:-1] == WRITTEN.splitlines()


def test_completion_help_and_uploads(server, page):
    def upload(name, content):
        file = {"name": name, "mimeType": "text/plain", "buffer": content}
        page.get_by_label("Open a study").set_input_files(file)

    page.goto(server.url)
    editor, check = page.get_by_label("Study, as YAML"), page.locator("#check")
    for text, offered in [
        ("ana", "analyses"),
        ("problems: [linear, rob", "robertson"),
        ("problems:\n- name: a\n  t_s", "t_span"),
        ("schemes:\n  - MPDeCe", "MPDeCeq(order)"),
        ("schemes:\n  - {family: MPRK22, alpha: {lins", "linspace"),
    ]:
        editor.fill(text)
        page.keyboard.press("Control+Space")
        expect(page.get_by_role("listbox").get_by_role("option").first).to_have_text(offered)

    river = "Station 4\r\nZeit;Abfluß\r\n2;0,5\r\n0;1,5\r\n".encode("cp1252")
    forced = WRITTEN.replace("k * A", "river(t) * A")
    editor.fill(forced)
    expect(check).to_contain_text("river")
    upload("river.csv", river)
    page.get_by_role("button", name="Add as a table").click()
    expect(check).to_contain_text("88 runs")
    expect(editor).to_contain_text("river: x: [0, 2] y: [1.5, 0.5]")
    named = "tables: {river: {file: data/river.csv, x: Zeit, y: Abfluß, period: 2}}\n    t_span"
    editor.fill(forced.replace("t_span", named))
    expect(check).to_contain_text("line 9")
    upload("river.csv", river)
    expect(check).to_contain_text("88 runs")
    expect(editor).to_contain_text("{x: [0, 2], y: [1.5, 0.5], period: 2}")

    model = (EXAMPLES / "cell.xml").read_text()
    upload("cell.xml", model.encode("utf-16"))
    expect(check).to_contain_text("9 runs")
    expect(page.locator("#draft-flows svg")).to_be_visible()
    editor.fill("problems: {sbml: cell.xml, t_span: [0, 1]}\nschemes: MPE\nsteps: 1")
    upload("cell.xml", model.encode())
    expect(check).to_contain_text("1 run:")

    for link, content in (("Format", "t_span"), ("Schemes", "MPRK43II"), ("Problems", "bloom")):
        page.get_by_role("link", name=link).click()
        expect(page.locator("#help")).to_contain_text(content)
