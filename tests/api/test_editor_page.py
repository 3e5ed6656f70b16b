"""The editor loses and garbles nothing."""

from playwright.sync_api import expect

MINE = "name: mine # an hour's work\nproblems: linear\nschemes: MPE\nsteps: 4"


def shows(page, text):
    expect(page.locator(".cm-line")).to_have_text(text.split("\n"))


def upload(page, name, text):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    page.get_by_label("Open a study").set_input_files(file)


def test_a_text_that_was_not_run_can_always_be_taken_back(server, page):
    stored = server.http.post("/studies", content=MINE.replace("mine", "stored")).json()["id"]
    page.goto(server.url)
    editor, back = page.get_by_label("Study, as YAML"), page.get_by_role("button", name="Back to")
    expect(editor).to_contain_text("name: flu")
    editor.press("Control+z")
    expect(editor).to_contain_text("name: flu")
    editor.fill(MINE)
    page.reload()
    editor.press("Control+z")
    shows(page, MINE)

    for example in ("enzyme", "dosing"):
        page.get_by_label("Start from an example").select_option(example)
    expect(back).to_have_count(1)
    editor.fill(MINE.replace("mine", "second"))
    upload(page, "other.yaml", MINE.replace("mine", "other"))
    expect(editor).to_contain_text("name: other")
    page.get_by_role("button", name="Undo").click()
    expect(editor).to_contain_text("name: second")
    expect(back).to_have_count(1)

    page.goto(f"{server.url}#study={stored}")
    page.reload()
    page.get_by_role("button", name="Edit a copy").click()
    expect(editor).to_contain_text("name: stored")
    page.reload()
    expect(back).to_contain_text(["second", "mine"])
    back.last.click()
    shows(page, MINE)
    editor.press("Control+z")  # to before it came back
    expect(editor).to_contain_text("name: stored")
    page.reload()
    page.get_by_role("button", name="Back to mine").click()
    shows(page, MINE)
    page.get_by_role("button", name="Discard stored").click()
    page.get_by_role("button", name="Discard second").click()
    expect(page.locator("#set-aside")).to_be_hidden()


def test_typing_and_files_change_only_what_they_should(server, page):
    page.goto(server.url)
    editor, offers = page.get_by_label("Study, as YAML"), page.get_by_role("listbox")
    expect(page.locator("#check")).to_contain_text("runs")
    editor.fill("problems:\n  - ")
    editor.press_sequentially("name: pk")
    expect(offers).to_contain_text("mapk")
    page.wait_for_timeout(100)  # for so long, CodeMirror ignores keys for a new list
    page.keyboard.press("Enter")
    shows(page, "problems:\n  - name: pk\n")
    editor.press_sequentially("t_s")
    expect(offers).to_contain_text("t_span")
    page.wait_for_timeout(100)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    shows(page, "problems:\n  - name: pk\nt_span:")

    study = "# mine\r\nproblems:\r\n  - file: m.yaml # kept\r\nschemes: MPE\r\nsteps: 4\r\n"
    upload(page, "study.yaml", study)
    expect(page.locator("#check")).to_contain_text("open it with the button above the text")
    problem = "name: m\nspecies: {A: 1}\nflows: {A ->: A}\nt_span: [0, 1]\n"
    dropped = page.evaluate_handle(
        "t => { const d = new DataTransfer(); d.items.add(new File([t], 'm.yaml')); return d }",
        problem,
    )
    editor.dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.locator("#check")).to_contain_text("1 run:")
    with page.expect_request(lambda request: request.url.endswith("/studies")) as sent:
        page.get_by_role("button", name="Run the study").click()
    lines = "".join(f"      {line}\r\n" for line in problem.splitlines())
    assert sent.value.post_data == study.replace("m.yaml # kept\r\n", f"# kept\r\n{lines}")
