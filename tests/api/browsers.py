"""Chromium and Firefox behind the same four verbs. Neither can reach another host."""

import json
import socket
from contextlib import contextmanager, suppress

from playwright.sync_api import Error, sync_playwright

from tests.helpers import need
from tests.processes import HUNG_SECONDS, Processes, free_port, wait_until

_SELECT_ALL = "\ue009a"  # Ctrl+A, as WebDriver spells it


class Chromium:
    def __init__(self, page):
        self.open, self.click, self.fill, self._page = page.goto, page.click, page.fill, page

    def evaluate(self, expression):
        with suppress(Error):  # the page may just be left
            return self._page.evaluate(expression)


@contextmanager
def chromium(folder):
    """Downloads go to `folder`."""
    no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        options = {"args": [no_names, "--ignore-certificate-errors"], "downloads_path": folder}
        page = playwright.chromium.launch(executable_path=need("chromium"), **options).new_page()
        page.set_default_timeout(1000 * HUNG_SECONDS)
        yield Chromium(page)


class Firefox:
    """Through Marionette, its own remote protocol. Playwright needs a patched Firefox."""

    def __init__(self, stream):
        self._stream = stream
        self._receive()  # its greeting
        self._ask(
            "NewSession", acceptInsecureCerts=True, timeouts={"implicit": 1000 * HUNG_SECONDS}
        )

    def open(self, url):
        self._ask("Navigate", url=url)

    def click(self, selector):
        self._ask("ElementClick", id=self._find(selector))

    def fill(self, selector, text):
        for keys in (_SELECT_ALL, text):
            self._ask("ElementSendKeys", id=self._find(selector), text=keys)

    def evaluate(self, expression):
        return self._ask("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def _find(self, selector):
        (id,) = self._ask("FindElement", using="css selector", value=selector)["value"].values()
        return id

    def _ask(self, command, **arguments):
        message = json.dumps([0, 0, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%b" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result

    def _receive(self):
        length = b""
        while (digit := self._stream.read(1)).isdigit():
            length += digit
        return json.loads(self._stream.read(int(length)))


@contextmanager
def firefox(folder):
    """Downloads go to `folder`. All but loopback goes to a proxy that takes no connection."""
    program, port = need("firefox-esr"), free_port()
    (profile := folder / "profile").mkdir()
    with socket.socket() as dead_end, Processes(profile) as processes:
        dead_end.bind(("127.0.0.1", 0))
        settings = {
            "marionette.port": port,
            "browser.download.folderList": 2,
            "browser.download.dir": str(folder),
            "browser.download.alwaysOpenPanel": False,
            "network.dns.disabled": True,
            "network.proxy.type": 1,
            "network.proxy.socks": "127.0.0.1",
            "network.proxy.socks_port": dead_end.getsockname()[1],
            "network.proxy.allow_bypass": False,
            "network.proxy.failover_direct": False,
        }
        lines = (f'user_pref("{name}", {json.dumps(value)});\n' for name, value in settings.items())
        (profile / "user.js").write_text("".join(lines), encoding="utf-8")
        options = "--headless", "--marionette", "--no-remote", "--profile", profile
        processes.start(program, *options, HOME=str(profile))
        with wait_until(lambda: _connect(port)) as link, link.makefile("rwb") as stream:
            yield Firefox(stream)


def _connect(port):
    with suppress(ConnectionRefusedError):
        return socket.create_connection(("127.0.0.1", port), HUNG_SECONDS)
