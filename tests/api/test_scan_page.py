"""The example of a sweep over the model, as a user meets it."""

import io

import pandas as pd
import yaml
from playwright.sync_api import expect

from tests.helpers import EXAMPLES


def test_the_page_the_routes_and_the_csv_show_the_outputs(server, page):
    study = yaml.safe_load((EXAMPLES / "seir.yaml").read_text()) | {"steps": [200, 400]}
    address = server.submit(study)
    page.goto(f"{server.url}/#study={address.rpartition('/')[2]}")
    expect(page.locator("#outputs tbody tr")).to_have_count(3)
    expect(page.locator('#plot [aria-label^="seir: peak."]')).to_be_visible()
    page.locator("#plot canvas").click(position={"x": 63, "y": 55})
    expect(page.locator('#member [aria-label*="seir(v=0)"]')).to_be_visible()
    page.get_by_label("Metric").select_option("output_infected")
    page.locator("#problem").select_option("seir(v=0.001)")
    expect(page.locator("#outputs h4")).to_contain_text("Outputs of seir,")
    expect(page.locator('#plot [aria-label^="seir: infected."]')).to_be_visible()
    page.locator("#problem").select_option("seir")
    page.get_by_label("Cheapest way").fill("5%")
    page.get_by_role("button", name="Find").click()
    expect(page.locator("#everywhere")).to_contain_text("cheapest way to 0.05 on all 33 variants")

    ranking = server.http.get(f"{address}/ranking?error=0.05").json()
    assert ranking["everywhere"]["reached"]
    runs = pd.read_csv(io.BytesIO(server.http.get(f"{address}/result.csv").content))
    finest = runs[(runs.scheme == ranking["outputs"][0]["scheme"]) & (runs.steps == 400)]
    assert finest.output_peak.is_monotonic_decreasing
    assert abs(finest.output_peak.max() - ranking["outputs"][0]["greatest"]) < 1e-15


def test_an_opened_file_of_draws_takes_the_place_of_its_name(server, page):
    page.goto(server.url)
    problem = "{name: two_state, variants: {file: draws.csv, columns: [theta]}}"
    page.get_by_label("Study, as YAML").fill(f"problems: {problem}\nschemes: MPE\nsteps: 4")
    content = b"chain;theta\n1;0,5\n1;0,6\n2;0,6\n"
    file = {"name": "draws.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("Open a study").set_input_files(file)
    expect(page.locator("#check")).to_contain_text("3 runs")
