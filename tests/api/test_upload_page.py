"""Tables that are opened in the page."""

import json

import pytest
import yaml
from playwright.sync_api import expect

from mprk_service.study.study import load_study

POND = """\
problems:
  - name: pond
    species: {water: 1}
    equations: {water: rain(t) - water}
    t_span: [0, 4]
schemes: MPE
steps: 8
"""
NO_HEADER = b"0,0;0,5\n1,0;3,5\n2,0;1,5\n4,0;0,5\n"
POINTS = {"x": [0, 1, 2, 4], "y": [0.5, 3.5, 1.5, 0.5]}


def write(page, study):
    expect(page.locator("#check")).to_contain_text("runs")  # the first example has settled
    page.get_by_label("Study, as YAML").fill(study)
    expect(page.locator(".cm-line")).to_have_text(study.split("\n"))
    expect(page.locator("#check")).to_contain_text("line")


def upload(page, content):
    file = {"name": "rain.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("Open a study").set_input_files(file)


def tables(page):
    expect(page.locator("#columns")).to_be_hidden()
    expect(page.locator('#check[aria-busy="false"]')).to_contain_text("1 run:")
    return yaml.safe_load("\n".join(page.locator(".cm-line").all_inner_texts()))["problems"][0][
        "tables"
    ]


def test_the_offered_columns_give_every_point_and_a_second_file_replaces_them(server, page):
    page.goto(server.url)
    write(page, POND)
    upload(page, NO_HEADER)
    page.get_by_role("button", name="Add as a table").click()
    assert tables(page) == {"rain": POINTS}

    upload(page, b"Zeit, d;Ort;Regen, mm\n0,5;Ulm;1,5\n2,5;Ulm;0,5\n")
    expect(page.locator("#column-y option")).to_have_text(["Zeit, d", "Regen, mm"])
    page.get_by_role("button", name="Replace the table rain").click()
    assert tables(page) == {"rain": {"x": [0.5, 2.5], "y": [1.5, 0.5]}}

    upload(page, NO_HEADER)
    page.get_by_label("Table's name").fill("snow")
    page.get_by_role("button", name="Add as a table").click()
    assert list(tables(page)) == ["rain", "snow"]

    upload(page, b"0;1\n2;1\n1;1\n")
    page.get_by_role("button", name="Replace the table rain").click()
    expect(page.locator("#upload-fault")).to_contain_text("must rise, but 1 follows 2")


@pytest.mark.parametrize(
    "table",
    [
        "{x: column 1, y: column 2, period: 4, file: rain.csv}",
        "\n        file: rain.csv\n        x: column 1 # d\n        y: column 2\n        period: 4",
    ],
)
def test_a_named_file_gives_the_points_of_the_command_line(server, page, tmp_path, table):
    study = POND.replace("    t_span", f"    tables:\n      rain: {table}\n    t_span")
    (tmp_path / "rain.csv").write_bytes(NO_HEADER)
    (tmp_path / "study.yaml").write_text(study)
    inlined = json.loads(load_study(tmp_path / "study.yaml").text)["problems"][0]["tables"]["rain"]
    assert {key: list(map(float, inlined[key])) for key in "xy"} == POINTS

    page.goto(server.url)
    write(page, study)
    upload(page, NO_HEADER)
    assert tables(page) == {"rain": POINTS | {"period": 4}}


def test_a_file_named_without_its_columns_asks_for_them(server, page):
    page.goto(server.url)
    write(page, POND.replace("    t_span", "    tables: {rain: {file: rain.csv}}\n    t_span"))
    upload(page, NO_HEADER)
    page.get_by_role("button", name="Replace the table rain").click()
    assert tables(page) == {"rain": POINTS}
