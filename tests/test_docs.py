"""The examples in the README and the docs run, and the docs name what the code has."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest

from mprk_service.frontend.library.catalogue import library
from mprk_service.limits import Limits, setting
from mprk_service.results.variables import LONG_NAMES
from mprk_service.schemes.catalogue import FAMILIES
from tests.helpers import EXAMPLES, FORCED, ROOT, compute, need, path_of
from tests.processes import BIN

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
PROGRAMS = {
    "sh": ["bash", "-e", "-o", "pipefail"],
    "python": [sys.executable],
    "r": ["Rscript"],
    "octave": ["octave-cli"],
}


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def examples(content):
    return [(language, code) for skip, language, code in BLOCK.findall(content) if not skip]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p.read_text(encoding="utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, server, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    for language, code in examples(page.read_text(encoding="utf-8")):
        script = tmp_path / f"example.{language}"
        code = code.replace("http://127.0.0.1:8000", server.url).replace("curl ", "curl --fail ")
        script.write_text(code, encoding="utf-8")
        if language == "yaml":
            assert (compute(script).status <= 1).all()
            continue
        program, *options = PROGRAMS[language]
        for tool in (program, *re.findall(r"\b(curl|ncdump|gcc|gfortran)\b", code)):
            need(tool)
        command = [program, *options, script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        if language in ("r", "octave"):
            shown = [float(number) for number in re.findall(r"\d+\.\d+(?:e-\d+)?", done.stdout)]
            np.testing.assert_allclose(shown, compute(EXAMPLES / "flu.yaml").error[0, 0], rtol=1e-3)


def test_the_family_of_the_walk_through_works(monkeypatch):
    namespace = {}
    exec(
        next(code for language, code in examples(text("schemes.md")) if language == "python"),
        namespace,
    )
    monkeypatch.setitem(FAMILIES, "Midpoint", namespace["MIDPOINT"])
    paths = [path_of(FORCED, scheme, steps=10).y for scheme in ("Midpoint", "MPRK22(1/2)")]
    np.testing.assert_allclose(*paths, rtol=1e-14)


def test_the_catalogues_variables_limits_and_routes_are_documented(server):
    assert all(f"`{name}" in text("schemes.md") for name in FAMILIES)
    assert all(f"`{name}`" in text("problems.md") for name in library())
    assert all(f"`{name}`" in text("results.md") for name in LONG_NAMES)
    assert all(
        f"`{setting(f.name)}` | {f.default:,} |" in text("deployment.md") for f in fields(Limits)
    )
    routes = server.http.get("/openapi.json").json()["paths"]
    assert all(
        re.sub(r"(?<=result)\..*|\{format}", "", route) in text("api.md") for route in routes
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text(encoding="utf-8")):
        if link.startswith("https://"):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
            ], link
