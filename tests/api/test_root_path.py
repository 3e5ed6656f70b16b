"""A path prefix and a token, behind nginx with TLS: for programs, Chromium and Firefox."""

import http.client
import json
import re
import subprocess

import httpx
import pytest
import xarray as xr

from mprk_api.root_path import check_apart_from, read_root_path
from mprk_service import Client, InputError, ServiceError, client
from tests.api.browsers import chromium, firefox
from tests.helpers import ENDLESS, ROOT, SMALL, assert_same_bits, compute, need
from tests.processes import HUNG_SECONDS, Processes, free_port, mprk, wait_until

PREFIX = "/user/j%C3%BCrgen@lab/proxy/8000"
TOKEN = "l’été-voilà"  # its last byte is a space in Latin-1
NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off; ssl_certificate site.pem; ssl_certificate_key site.pem;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path unused; uwsgi_temp_path unused; scgi_temp_path unused;
    proxy_buffer_size 128k; proxy_buffers 4 128k;  # events that it held back would never arrive
    {servers}
}}
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("prefixed")) as started:
        yield started.server("--workers", 1, MPRK_ROOT_PATH=f"{PREFIX}/", MPRK_TOKEN=TOKEN)


@pytest.fixture(scope="module")
def proxies(service, tmp_path_factory):
    """The service's address through each proxy. SSL_CERT_FILE holds their certificate."""
    folder, decoded = tmp_path_factory.mktemp("nginx"), PREFIX.replace("%C3%BC", "ü")
    manual = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/proxies.md").read_text("utf-8"), re.S)
    keeps = manual[1].replace("http://127.0.0.1:8000", service.url).replace("/mprk", decoded)
    locations = {
        "keeps": keeps,
        # Like a portal, it also replaces Host, and keeps Authorization to itself.
        "strips": f"location {decoded} {{ proxy_pass {service.url}/; "
        "proxy_set_header Authorization ''; }",
        "loses events": f"{keeps} location ~ /events$ {{ return 504; }}",
        "wants a login": "return 302 /login;",
    }
    ports = {name: free_port() for name in locations}
    servers = (f"server {{ listen 127.0.0.1:{ports[n]} ssl; {locations[n]} }}" for n in ports)
    (folder / "nginx.conf").write_text(NGINX.format(servers="\n".join(servers)), "utf-8")
    certify = "req -x509 -newkey rsa:2048 -noenc -subj /CN=test -keyout site.pem -out site.pem"
    address = "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run([need("openssl"), *certify.split(), *address], cwd=folder, check=True)
    urls = {name: f"https://127.0.0.1:{port}{PREFIX}" for name, port in ports.items()}
    with Processes(folder) as started, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSL_CERT_FILE", str(folder / "site.pem"))
        nginx = started.start(need("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr")
        wait_until(lambda: nginx.poll() is not None or httpx.get(urls["keeps"]))
        assert nginx.poll() is None, nginx.log.read_text()
        yield urls


@pytest.fixture(params=["keeps", "strips"])
def url(request, proxies):
    return proxies[request.param]


@pytest.fixture
def outside(url):
    """A client that knows only the proxy's host, so links must bring their prefix."""
    options = {"timeout": HUNG_SECONDS, "follow_redirects": True}
    headers = {"X-MPRK-Token": TOKEN.encode()}
    with httpx.Client(base_url=url.removesuffix(PREFIX), headers=headers, **options) as made:
        yield made


def test_links_and_redirects_lead_back_through_the_proxy(url, outside):
    first, second = (outside.post(f"{PREFIX}/studies/", json=SMALL) for _ in range(2))
    assert first.headers["Location"] == f"{PREFIX}/studies/{first.json()['id']}"
    last_event = outside.get(first.json()["links"]["events"]).text.split("data:")[-1]
    for link in json.loads(last_event)["links"].values():
        assert (link.startswith(PREFIX), outside.get(link).status_code) == (True, 200)
    listed = outside.get(f"{PREFIX}/studies/?limit=1")
    assert listed.url == f"{url}/studies?limit=1"
    assert [study["id"] for study in listed.json()["studies"]] == [second.json()["id"]]
    assert outside.get(listed.json()["next"]).json()["studies"][0]["id"] == first.json()["id"]
    assert outside.get(f"{PREFIX}/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_events_arrive_while_the_study_runs(outside):
    links = outside.post(f"{PREFIX}/studies", json=ENDLESS).json()["links"]
    with outside.stream("GET", links["events"]) as reply:
        statuses = (json.loads(line[5:]) for line in reply.iter_lines() if line)
        assert next(statuses)["state"] in ("queued", "running")
        outside.post(f"{links['self']}/cancel")
        assert [status["state"] for status in statuses][-1] == "cancelled"


def test_the_client_and_the_command(url, tmp_path):
    (tmp_path / "small.json").write_text(json.dumps(SMALL))
    pasted = f"\ufeff{TOKEN}\u200b\n"
    done = mprk("submit", "small.json", "--url", f"{url}/", cwd=tmp_path, MPRK_TOKEN=pasted)
    study = Client(url, TOKEN).study(re.search(f"{re.escape(url)}/#study=(.+)", done.stderr)[1])
    assert_same_bits(xr.load_dataset(tmp_path / "small.nc"), compute(SMALL))
    assert_same_bits(study.result(), compute(SMALL))
    study.delete()
    with pytest.raises(ServiceError, match="401: This server needs its token"):
        Client(url, f"“{TOKEN}”").submit(SMALL)


def test_a_wait_outlasts_a_proxy_that_passes_no_events(proxies, monkeypatch):
    monkeypatch.setattr(client, "_RESTART_SECONDS", 0.25)  # less than between two attempts
    study = Client(proxies["loses events"], TOKEN).submit(ENDLESS)
    statuses = study._follow()
    assert {next(statuses)["state"] for _ in range(3)} <= {"queued", "running"}
    study.cancel()
    assert next(statuses)["state"] == "cancelled"


def test_a_login_in_the_way_is_named(proxies):
    with pytest.raises(ServiceError, match=r"302: .*A portal may want its login"):
        Client(proxies["wants a login"], TOKEN).submit(SMALL)


def test_no_spelling_of_a_path_gets_past_the_token(service):
    def status(path):
        link = http.client.HTTPConnection("127.0.0.1", service.port)  # it sends paths as written
        link.request("GET", path)
        with link.getresponse() as reply:
            return reply.status

    prefixes = "", PREFIX, PREFIX.replace("@", "%40").replace("%C3%BC", "%c3%bc"), f"{PREFIX}/"
    for prefix in prefixes:
        assert {status(prefix + path) for path in ("/", "/health", "/docs")} == {200}
        for route in ("studies", "metrics", "openapi.json", "%73tudies"):
            assert status(f"{prefix}/{route}") == 401
            for detour in (
                PREFIX,
                "/static/..",
                "/static/%2e%2e",
                "/health/..",
                f"/static{PREFIX}",
            ):
                assert status(f"{prefix}{detour}/{route}") in (401, 404)
    assert status(f"{PREFIX}0/health") == 401


@pytest.mark.parametrize(("origin", "status"), [("portal.example", 200), ("other.example", 403)])
def test_the_origin_is_that_of_a_proxy_on_plain_http(service, origin, status):
    """There a browser sends no Sec-Fetch-Site."""
    headers = {"Origin": f"http://{origin}", "X-Forwarded-Host": "portal.example, inner"}
    assert service.http.get("/studies", headers=headers).status_code == status


@pytest.fixture(scope="module", params=[chromium, firefox])
def tab(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")
    with request.param(folder) as opened:
        opened.downloads = folder
        yield opened


def test_the_page_from_sign_in_to_a_download_and_the_api(tab, url):
    def shown(selector, text=""):
        found = f"[...document.querySelectorAll({selector!r})]"
        holds = f"e.checkVisibility() && e.textContent.includes({text!r})"
        wait_until(lambda: tab.evaluate(f"{found}.some((e) => {holds})"))
        return selector

    tab.open(f"{url}/docs")
    shown("#sign-in", "needs its token")
    tab.open(url)  # without its last slash
    tab.fill(shown("#token"), f"“{TOKEN}”")
    tab.click("#sign-in button")
    shown("#notice", "That token is not right")
    tab.fill("#token", f" {TOKEN}\u200b")
    tab.click("#sign-in button")
    shown("#check", "28,143 runs")
    tab.fill(".cm-content", json.dumps(SMALL))
    shown("#check", "2 runs")
    tab.click("#run")
    shown("#plot canvas")
    shown("#highlights", "MPE")
    assert tab.evaluate("location.href").startswith(url)
    assert tab.evaluate("document.getElementById('download-nc').href").startswith(f"{url}/studies/")

    before = set(tab.downloads.iterdir())
    tab.click("#download-csv")

    def downloaded():
        new = set(tab.downloads.iterdir()) - before
        return [path.read_text() for path in new if path.suffix in ("", ".csv")]

    wait_until(lambda: "linear" in "".join(downloaded()))

    tab.click("nav a[href$=docs]")
    tab.click(shown(".opblock-get [data-path='/studies']"))
    tab.click(shown(".try-out__btn"))
    tab.click(shown(".execute"))
    shown(".live-responses-table", f"{PREFIX}/studies/")
    assert TOKEN[-5:-1] not in tab.evaluate("document.body.textContent")


@pytest.mark.parametrize(
    ("given", "read"),
    [("", ""), ("/", ""), (" /a/b/ ", "/a/b"), ("/a%40b", "/a%40b"), ('/ü "<', "/%C3%BC%20%22%3C")],
)
def test_a_prefix_is_read_as_people_write_it(given, read):
    assert read_root_path(given) == read


@pytest.mark.parametrize(
    "given", ["mprk", "https://host/a", "//host", "/a//b", "/a/%2e%2e", "/a?b", "/a#b", "/a\nb"]
)
def test_what_is_no_prefix_is_refused(given):
    with pytest.raises(InputError, match="--root-path: must"):
        read_root_path(given)


def test_a_prefix_among_the_routes_is_refused(tmp_path):
    options = "--root-path", "/%73tudies/mine", "--port", 0, "--workers", 1
    refused = mprk("serve", *options, cwd=tmp_path)
    assert (refused.returncode, "must not start with /studies" in refused.stderr) == (2, True)
    check_apart_from(["/", "/studies"], "/studies2/studies")


@pytest.mark.parametrize(
    ("token", "words"), [("\u200b", "only invisible"), ("a\tb", "2 is U.0009")]
)
def test_a_token_that_cannot_be_meant_starts_no_server(tmp_path, token, words):
    refused = mprk("serve", "--port", 0, cwd=tmp_path, MPRK_TOKEN=token)
    assert (refused.returncode, bool(re.search(f"MPRK_TOKEN: .*{words}", refused.stderr))) == (
        2,
        True,
    )
