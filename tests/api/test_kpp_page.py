"""A KPP mechanism that is opened in the page."""

from playwright.sync_api import expect

from tests.helpers import EXAMPLES


def test_a_mechanism_is_opened_with_its_includes(server, page):
    texts = {path.name: path.read_text() for path in sorted(EXAMPLES.glob("smog.*"), reverse=True)}

    def upload(files):
        page.get_by_label("Open a study").set_input_files(
            [{"name": n, "mimeType": "text/plain", "buffer": t.encode()} for n, t in files.items()]
        )

    page.goto(server.url)
    check, fault = page.locator("#check"), page.locator("#upload-fault")
    expect(check).to_contain_text("runs")
    upload({"smog.def": texts["smog.def"]})
    expect(fault).to_contain_text("smog.def, line 3: there is no file 'smog.spc' among")
    upload(texts | {"smog.eqn": "#MODEL smog"})
    expect(fault).to_contain_text("in a circle")
    upload(texts | {"smog.def": texts["smog.def"].replace("CO  =", "{ #INCLUDE x } CO3 =")})
    expect(check).to_contain_text("smog.def, line 11: 'CO3' is not declared")
    upload(texts)
    expect(check).to_contain_text("6 runs")
    expect(page.locator("#draft-flows svg")).to_be_visible()

    study = "problems: {kpp: smog.def, parameters: {TEMP: [280, 300]}}\nschemes: MPE\nsteps: 1"
    page.get_by_label("Study, as YAML").fill(study)
    expect(check).to_contain_text("a server opens none")
    upload(texts)
    expect(check).to_contain_text("2 runs")
