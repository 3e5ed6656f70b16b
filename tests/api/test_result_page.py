"""The result's page shows, exports and links what its reader has in front of them."""

import re
from urllib.parse import parse_qs

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.helpers import sweep

DECAY = {
    "name": "decay",
    "parameters": {"k": [1, 2]},
    "species": {"A": 1, "B": 0},
    "flows": {"A -> B": "k * A"},
    "t_span": [0, 1],
}
STUDY = {"problems": ["linear", DECAY], "schemes": ["MPE", "MPRK22(1)"], "steps": [8, 16, 32]}


def finished(server, study):
    """The address of its page."""
    address = server.submit(study)
    assert server.wait(address)["state"] == "done"
    return f"{server.url}/#study={address.rpartition('/')[2]}"


@pytest.fixture(scope="module")
def address(server):
    return finished(server, STUDY)


def linked(page):
    return parse_qs(page.evaluate("location.hash")[1:])


def downloaded(page, control):
    with page.expect_download() as started:
        control.click()
    return started.value


def exported(page):
    return downloaded(page, page.get_by_role("button", name="Export")).path().read_text()


def expect_trajectory(page, scheme, steps):
    label = f'[aria-label^="{scheme} on linear"][aria-label*="steps = {steps}"]'
    expect(page.locator(f'#member[aria-busy="false"] {label}')).to_be_visible()


def walk(page, *keys):
    """Press keys in the plot. Gives the place in the canvas to which they lead."""
    expect(page.locator('#plot[aria-busy="false"] canvas')).to_be_visible()
    for key in keys:
        page.locator("#plot").press(key)
    return page.locator("#plot .ring").evaluate(
        "({style}) => ({x: parseFloat(style.left), y: parseFloat(style.top)})"
    )


def test_a_warning_that_undoes_the_advice_stands_above_it(server, page):
    drain = {"name": "drain", "parameters": {"k": [0.1, 1]}, "species": {"A": 1}}
    drain |= {"flows": {"A ->": "k"}, "t_span": [0, 2]}
    page.goto(finished(server, STUDY | {"problems": drain}))
    caution, advice = page.locator("#cautions"), page.locator("#recommendation")
    expect(caution).to_contain_text("negative")
    expect(advice).to_contain_text("MP")
    expect(advice).not_to_contain_text("negative")
    assert caution.bounding_box()["y"] < advice.bounding_box()["y"]


def test_both_questions_are_answered_and_the_ranking_follows_either(server, page):
    study = {"problems": ["linear", "bloom", "brusselator"], "schemes": ["MPDeC(10)", "RODAS4mp"]}
    page.goto(finished(server, study | {"steps": [16, 32, 64, 128]}))
    answers = page.locator("#recommendation strong")
    expect(answers).to_contain_text(["choose the step, use RODAS4mp", "is given, use MPDeC(10)"])
    expect(page.locator("#cautions")).to_be_hidden()
    expect(page.locator("#export-scheme")).to_have_value("RODAS4mp")
    first = page.locator("#highlights button").first
    expect(first).to_have_text("MPDeC(10)")
    page.get_by_label("Rank at").select_option("equal cost")
    expect(first).to_have_text("RODAS4mp")
    page.reload()
    expect(first).to_have_text("RODAS4mp")


def test_the_picked_scheme_is_exported_after_back_and_from_a_link(address, page):
    page.goto(address)
    expect(page.locator("#export-scheme")).to_have_value("MPRK22(1)")
    page.get_by_role("button", name="MPE", exact=True).first.click()
    expect(page.locator("#member canvas")).to_be_visible()
    page.get_by_role("link", name="Studies").click()
    expect(page.locator("#home")).to_be_visible()
    page.go_back()
    expect(page.locator("#verdict")).to_be_visible()
    assert "Scheme:  MPE," in exported(page)

    page.get_by_label("Scheme to export").select_option("MPRK22(1)")
    page.get_by_label("Model to export").select_option("decay(k=2)")
    page.reload()
    expect(page.locator("#verdict")).to_be_visible()
    text = exported(page)
    assert "Scheme:  MPRK22(1)," in text
    assert "Problem: decay(k=2)" in text


def test_a_selected_sweep_exports_one_of_its_variants(address, page):
    page.goto(address)
    page.locator("#problem").select_option("decay")
    expect(page.locator("#export-problem option")).to_have_text(["decay(k=1)", "decay(k=2)"])
    assert "Problem: decay(k=1)" in exported(page)


def test_a_click_opens_the_run_of_its_point_whatever_step_is_selected(address, page):
    page.goto(f"{address}&problem=linear&step=8")
    place = walk(page, "ArrowRight", "ArrowRight", "ArrowRight")
    expect(page.locator("#plot [role=status]")).to_contain_text("scheme: MPE, steps: 32")
    # Vega's own tooltip confirms what is drawn there.
    page.locator("#plot canvas").hover(position=place)
    expect(page.locator("#vg-tooltip-element .value")).to_contain_text(["MPE", "32"])
    # A little to the left lies the line, whose own datum is its first run.
    page.locator("#plot canvas").click(position={"x": place["x"] - 8, "y": place["y"] - 1})
    expect_trajectory(page, "MPE", 32)
    page.locator("#step").select_option("16")
    expect_trajectory(page, "MPE", 16)


@pytest.mark.parametrize(
    "page", [{"has_touch": True, "viewport": {"width": 420, "height": 800}}], indirect=True
)
def test_a_tap_near_a_point_opens_its_run(address, page):
    page.goto(f"{address}&problem=linear")
    place = walk(page, "ArrowRight", "ArrowRight")
    page.locator("#plot canvas").tap(position={"x": place["x"] + 9, "y": place["y"] - 9})
    expect_trajectory(page, "MPE", 16)
    assert page.evaluate("document.documentElement.scrollWidth") <= 420


def test_the_keyboard_reaches_a_run_and_keeps_its_focus(address, page):
    page.goto(f"{address}&problem=linear")
    walk(page, "ArrowRight", "ArrowRight", "ArrowDown", "Enter")
    expect_trajectory(page, "MPRK22(1)", 16)
    expect(page.locator("#plot")).to_be_focused()
    page.set_viewport_size({"width": 500, "height": 800})
    expect(page.locator("#plot .ring")).to_be_hidden()  # so it was drawn anew
    expect(page.locator("#plot")).to_be_focused()

    page.get_by_label("Species").select_option(index=1)
    page.locator("#chosen button").last.press("Enter")
    expect(page.get_by_label("Species")).to_be_focused()
    page.get_by_role("button", name="Remove MPRK22(1)").press("Enter")
    expect(page.locator("#plot")).to_be_focused()


def test_the_verdict_of_a_selection_claims_no_more(address, page):
    page.goto(f"{address}&problem=linear&step=16")
    expect(page.locator("#verdict")).to_contain_text("on linear at steps = 16")
    expect(page.locator("#verdict")).not_to_contain_text("every problem")


def test_only_an_applied_condition_enters_the_link(address, page):
    page.goto(address)
    page.get_by_label("Require").fill("lowest_order < 1.2")
    page.locator("#problem").select_option("linear")
    expect(page.locator("#verdict")).to_contain_text("on linear at")
    assert "require" not in linked(page)
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#recommendation")).to_contain_text("MPE")
    assert linked(page)["require"] == ["lowest_order < 1.2"]
    page.get_by_label("Require").fill("nonsense")
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#require-fault")).to_contain_text("Not applied")
    assert "require" not in linked(page)


def test_each_species_has_its_error(server, page):
    """MPE on a linear problem is implicit Euler, so the errors have a closed form."""
    decay = DECAY | {"parameters": {"k": 1}, "species": {"A": 1, "B": 9}}
    page.goto(
        finished(server, {"problems": decay, "schemes": "MPE", "steps": 8, "analyses": "species"})
    )
    t = np.arange(1, 9) / 8
    exact = np.exp(-t)
    off = np.sqrt(np.mean(((9 / 8) ** (-8 * t) - exact) ** 2))
    cells = page.get_by_role("region", name="Error of each species at steps = 8").locator("td")
    expect(cells).to_have_count(4)
    first, error_a, second, error_b = cells.all_inner_texts()
    assert (first, second) == ("A", "B")
    expected = [off / exact.mean(), off / (10 - exact).mean()]
    assert [float(error_a), float(error_b)] == pytest.approx(expected, rel=0.05)
    expect(page.locator("#verdict")).to_contain_text("worst species is A")
    page.get_by_label("Metric").select_option("error_max")
    expect(page.locator('#plot[aria-busy="false"] canvas')).to_be_visible()


def test_a_sweep_with_saved_states_opens_on_their_band(server, page):
    page.goto(finished(server, STUDY | {"problems": DECAY, "save": {"times": [0, 0.5, 1]}}))
    band = '#plot[aria-busy="false"] [aria-label^="States of decay"]'
    expect(page.locator(band)).to_have_attribute("aria-label", re.compile("steps = 32, over 2 "))
    expect(page.get_by_label("Metric")).to_be_hidden()
    page.locator("#step").select_option("16")
    page.locator("#saved").select_option("B")
    page.reload()
    expect(page.locator(band)).to_have_attribute("aria-label", re.compile("steps = 16"))
    expect(page.locator("#saved option")).to_have_text(["all", "A", "B"])
    picture = downloaded(page, page.get_by_role("link", name="SVG")).path().read_text()
    assert ">B</text>" in picture
    assert ">A</text>" not in picture


def test_the_invariant_that_drifts_is_named(server, page):
    binding = {
        "name": "binding",
        "species": {"E": 1, "S": 2, "ES": 0},
        "reactions": {"E + S -> ES": "3 * E * S"},
        "invariants": {"enzyme": "E + ES"},
        "t_span": [0, 1],
    }
    page.goto(finished(server, {"problems": binding, "schemes": "MPRK22(1)", "steps": [16, 32]}))
    expect(page.locator("#verdict")).to_contain_text(re.compile("enzyme.* drifts"))


def test_the_selection_comes_as_a_latex_table(address, page):
    page.goto(f"{address}&problem=linear")
    expect(page.locator("#verdict")).to_contain_text("linear")
    text = downloaded(page, page.get_by_role("link", name="LaTeX")).path().read_text()
    assert text.count(r"\begin{tabular}") == 1
    assert "MPRK22(1)" in text


def test_a_partial_result_says_so(processes, gate, page):
    server = processes.server("--workers", 1, **gate.environment)
    study = server.submit(sweep(40_000, 100_000))
    server.under_way(study, gate)
    server.http.post(f"{study}/cancel")
    page.goto(f"{server.url}/#study={study.rpartition('/')[2]}")
    expect(page.locator("#cautions")).to_contain_text("partial")
    expect(page.locator("#download-label")).to_contain_text("partial")
    table = downloaded(page, page.get_by_role("link", name="CSV"))
    assert table.suggested_filename == "partial-sweep.csv"


@pytest.mark.parametrize("lost", ["health", "choices", "answer?", "convergence.json"])
def test_the_page_comes_back_with_the_connection(address, page, lost):
    pattern = re.compile(re.escape(f"/{lost}"))
    page.route(pattern, lambda route: route.abort("internetdisconnected"))
    page.goto(address)
    expect(page.locator("#notice")).to_have_text("The server cannot be reached.")
    page.unroute(pattern)
    expect(page.locator("#recommendation")).to_contain_text("MPRK22(1)")
    expect(page.locator("#plot canvas")).to_be_visible()
    expect(page.locator("#notice")).to_be_hidden()


def test_no_line_ends_within_a_number(address, page):
    page.goto(address)
    number = page.locator("#answer p").get_by_text(re.compile(r"^[\d.]+e-\d+$")).first
    number.evaluate("it => it.parentNode.style.width = '1px'")
    assert number.evaluate("it => it.getClientRects().length") == 1
