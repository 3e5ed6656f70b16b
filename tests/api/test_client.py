"""The client against servers on loopback that are not what it expects."""

import json
import ssl
import threading
from base64 import b64encode
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import mprk_service as mprk
from mprk_service import connection
from tests.helpers import SMALL, sweep
from tests.processes import free_port

STATUS = {"id": "a", "name": "a", "state": "running", "message": ""}
STATUS |= {"progress": {"done": 0, "total": 1}}
GOOD = json.dumps(STATUS).encode()


@contextmanager
def replying(body, headers=(), context=None):
    """Gives its port, and the Authorization headers that it sees."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["Authorization"])
            self.rfile.read(int(self.headers["Content-Length"] or 0))
            self.send_response(200)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_DELETE = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_port, seen
        server.shutdown()


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.mark.parametrize("scheme", ["https", "HTTPS", "Https"])
def test_certificates_are_always_checked(scheme, tmp_path, monkeypatch):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    valid = (datetime.now(UTC) + timedelta(days) for days in (-1, 1))
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), 1, *(t.replace(tzinfo=None) for t in valid)
        )
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
        .sign(key, hashes.SHA256())
    )
    pem, path = serialization.Encoding.PEM, tmp_path / "both.pem"
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + certificate.public_bytes(pem))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    with replying(GOOD, context=context) as (port, seen):
        with pytest.raises(mprk.ServiceError, match="SSL_CERT_FILE"):
            mprk.Client(f"{scheme}://localhost:{port}", "secret").submit(SMALL)
        assert not seen
        monkeypatch.setenv("SSL_CERT_FILE", str(path))
        assert mprk.Client(f"{scheme}://localhost:{port}").submit(SMALL).id == "a"


@pytest.mark.parametrize("host", ["127.0.0.1", "LOCALHOST", "127.1"])
def test_loopback_goes_around_proxies(host, monkeypatch):
    with replying(GOOD) as (port, seen), replying(GOOD) as (proxy, leaked):
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy}")
        monkeypatch.setenv("all_proxy", f"socks5://127.0.0.1:{proxy}")
        mprk.Client(f"{host}:{port}", "secret\r\n").submit(SMALL)
    assert (seen, leaked) == (["Bearer secret"], [])


@pytest.mark.parametrize("scheme", ["http", "socks5", "gopher"])
def test_a_proxy_in_the_way_is_named_without_its_password(scheme, monkeypatch):
    monkeypatch.setattr(connection, "_is_this_machine", lambda host: False)
    proxy = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("all_proxy", f"{scheme}://me:hidden@{proxy}")
    with replying(GOOD) as (port, _):
        with pytest.raises(mprk.ServiceError, match=f"the proxy {scheme}://{proxy}") as failure:
            mprk.Client(f"127.0.0.1:{port}").submit(SMALL)
        assert "hidden" not in str(failure.value)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert mprk.Client(f"127.0.0.1:{port}").submit(SMALL).id == "a"


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        *((body, ()) for body in (b"", b"[]", b'{"id": 1}', b"<html>", b"\xff\xfe\xfd")),
        (json.dumps(STATUS | {"progress": None}).encode(), ()),
        (b"not gzip", [("Content-Encoding", "gzip")]),
    ],
)
def test_foreign_replies(body, headers, tmp_path):
    with replying(body, headers) as (port, _):
        client = mprk.Client(f"127.0.0.1:{port}")
        study = client.study("a")
        for call in (
            *(study.status, study.wait, study.cancel, study.delete),
            lambda: client.submit(SMALL),
            lambda: study.download(tmp_path / "r.nc", partial=True),
        ):
            with pytest.raises(mprk.ServiceError, match="does not answer like an mprk server"):
                call()
    assert not list(tmp_path.iterdir())


def test_events_that_are_none_end_the_wait():
    with replying(GOOD) as (port, _), pytest.raises(mprk.ServiceError, match="does not answer"):
        mprk.Client(f"127.0.0.1:{port}").study("a").wait(progress=False)


def test_a_token_is_never_printed():
    with pytest.raises(mprk.InputError, match="token") as refusal:
        mprk.Client(token="sec\rret")
    assert "sec" not in str(refusal.value)


def test_a_login_in_the_address_is_sent_but_never_printed():
    with replying(GOOD) as (port, seen):
        address = f"127.0.0.1:{port}/user/a@b"
        study = mprk.Client(f"http://me:s@cret@{address}").study("a")
        study.status()
    assert seen == [f"Basic {b64encode(b'me:s@cret').decode()}"]
    assert repr(study) == f"<study http://{address}/studies/a>"
    with pytest.raises(mprk.ServiceError, match=f"^cannot reach http://{address} "):
        study.status()


def test_downloads_keep_the_name_and_follow_the_ending(server, tmp_path):
    study = mprk.Client(server.url).submit(SMALL | {"name": 'Öl β "日本"/..'})
    assert pd.read_csv(study.download(tmp_path / "r.CSV")).steps.tolist() == [4, 8]
    with pytest.raises(mprk.InputError, match="the ending decides"):
        study.download(tmp_path / "r.xlsx")
    assert [path.name for path in tmp_path.iterdir()] == ["r.CSV"]
    assert server.http.get(f"/studies/{study.id}/result.csv").headers["Content-Disposition"] == (
        "attachment; filename=\"Ol.csv\"; filename*=UTF-8''%C3%96l-%CE%B2-%E6%97%A5%E6%9C%AC.csv"
    )


def test_the_rankings_options_over_http(server):
    study = server.submit(SMALL | {"schemes": ["MPE", "RK3II(1/2)"], "steps": [3, 200]})
    server.wait(study)

    def first(**query):
        return server.http.get(f"{study}/ranking", params=query).json()["ranking"][0]["scheme"]

    assert first() == "MPE"
    assert first(allow_negative=True, steps=3, require=["min_value < 0", "cost > 0"]) != "MPE"
    refusal = server.http.get(f"{study}/ranking", params={"require": "speed > 1"})
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "require")


def test_a_study_comes_back_as_it_was_written(server):
    text = "# Größe\nproblems: linear   # the first\nschemes: [MPRK43I(1, 1/2)]\nsteps: 4\n"
    for encoding in ("utf-8-sig", "utf-16"):
        links = server.http.post("/studies", content=text.encode(encoding)).json()["links"]
        assert server.http.get(links["text"]).text == text
    study = mprk.Client(server.url).submit(SMALL | {"name": "no", "rtol": None})
    again = server.http.post("/studies", content=server.http.get(f"/studies/{study.id}/text").text)
    assert server.http.get(again.json()["links"]["request"]).json() == SMALL | {
        "name": "no",
        "rtol": None,
    }


def test_a_partial_result_past_a_limit_is_refused_before_it_is_written(server):
    study = server.submit(sweep(10**6, 10**6))
    server.http.post(f"{study}/cancel")
    refusal = server.http.get(f"{study}/result.json?partial=true")
    assert refusal.json()["errors"][0]["limit"] == "MPRK_MAX_JSON_RUNS"
    (folder,) = server.process.log.parent.glob(f"*{study}")
    assert not (folder / "partial.nc").exists()
