"""From opening a study's link to its map on the screen, in headless Chromium."""

import shutil

from playwright.sync_api import sync_playwright

from benchmarks.measure import finish, medians, processes, seconds, show

if __name__ == "__main__":
    # Every member of this grid is feasible, so all 40,000 cells are drawn.
    grid = {
        "family": "MPRK43I",
        "alpha": {"linspace": [1, 2, 200]},
        "beta": {"linspace": [0.45, 0.65, 200]},
    }
    with processes() as started, sync_playwright() as playwright:
        server = started.server()
        study = finish(server, {"problems": "brusselator", "schemes": grid, "steps": 64})
        link = server.url + server.status(study)["links"]["page"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def first_visit():
            page = browser.new_page()

            def show_map():
                page.goto(link)
                page.wait_for_selector("#plot canvas")

            elapsed = seconds(show_map)
            page.close()
            return elapsed

        show(
            "a 200 x 200 map, with an empty cache",
            medians({"map": first_visit}, 5)["map"],
            "s",
            at_most=3,
        )
