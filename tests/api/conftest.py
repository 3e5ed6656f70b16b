import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import need
from tests.processes import HUNG_SECONDS

expect.set_options(timeout=1000 * HUNG_SECONDS)


@pytest.fixture
def page(request):
    """A tab in headless Chromium. Errors, alerts and requests to other hosts fail the test.

    An indirect parameter gives its options, such as a touch screen.
    """
    program, complaints = need("chromium"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page(
            **getattr(request, "param", {})
        )
        page.set_default_timeout(1000 * HUNG_SECONDS)
        page.on("console", lambda m: m.type in ("error", "warning") and complaints.append(m.text))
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
        yield page
    # The browser itself logs each refusal, and each request that a test cuts off.
    expected = ("status of 422", "ERR_INTERNET_DISCONNECTED")
    assert not [text for text in complaints if not any(part in str(text) for part in expected)]
