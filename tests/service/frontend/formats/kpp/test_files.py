"""Includes are read on the user's side, and lines keep their file."""

import pytest

from mprk_service import InputError
from mprk_service.frontend.named_files import request_for
from mprk_service.limits import Limits
from mprk_service.study.study import parse_study
from tests.service.frontend.formats.kpp.mechanisms import START, read, slopes

FILES = {
    "top.kpp": "#MODEL decay { the rest }\n#INTEGRATOR rosenbrock\n{ #INCLUDE absent }\n",
    "decay.def": f"#include parts/decay.spc\n#EQUATIONS\n#INCLUDE decay.eqn\n{START}",
    "parts/decay.spc": "#INCLUDE atoms\n#DEFVAR A = C; { Müller, µ }\n#INCLUDE more.spc",
    "parts/more.spc": "B = C;\n#INITVALUES A = 2; // no line end",
    "decay.eqn": "<R1> A = B : 3;\n",
}


@pytest.fixture
def top(tmp_path):
    (tmp_path / "parts").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / "top.kpp"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_includes_in_any_encoding(top, encoding):
    for name, text in FILES.items():
        (top.parent / name).write_text(text, encoding=encoding, newline="\r\n")
    assert slopes(top) == {"A": -6, "B": 6}


def test_a_server_gets_the_whole_text_and_opens_nothing(top):
    study = {"problems": {"kpp": str(top)}, "schemes": "MPE", "steps": 1}
    assert parse_study(request_for(study).body, Limits()).problems.entries[0].name == "top"
    for value, words in ((top, "a server opens none"), (f"#INCLUDE {top} ;", "opens no file")):
        with pytest.raises(InputError, match=words):
            parse_study(f"problems: {{kpp: '{value}'}}\nschemes: MPE\nsteps: 1".encode(), Limits())


def test_models_are_found_under_kpp_home(top, monkeypatch):
    (top.parent / "models").mkdir()
    (top.parent / "decay.eqn").rename(top.parent / "models/decay.eqn")
    with pytest.raises(InputError, match=r"decay\.def, line 3: there is no file 'decay\.eqn'"):
        read(top)
    monkeypatch.setenv("KPP_HOME", str(top.parent))
    assert slopes(top)["B"] == 6


@pytest.mark.parametrize(
    ("name", "added", "words"),
    [
        ("decay.eqn", "\nA = X : 1;", r"decay\.eqn, line 3: 'X'"),
        ("decay.eqn", "{ \x1b }\f\nA\x1b = B : 1;", r"decay\.eqn, line 3: cannot read"),
        ("decay.def", "#SETFIX X;", r"decay\.def, line 8: 'X'"),
        ("parts/more.spc", "\n{", r"more\.spc, line 3: this comment"),
        ("decay.eqn", "#INCLUDE parts/../decay.def", r"decay\.eqn, line 2: .* in a circle"),
    ],
)
def test_a_fault_names_its_file_and_line(top, name, added, words):
    (top.parent / name).write_text(FILES[name] + added, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        read(top)


def test_includes_count_towards_the_limit_on_bytes(top, monkeypatch):
    (top.parent / "long.kpp").write_text("{" + "x" * 1000 + "}")
    top.write_text(FILES["top.kpp"] + "#INCLUDE long.kpp\n" * 10)
    monkeypatch.setenv("MPRK_MAX_BODY_BYTES", "5000")
    with pytest.raises(InputError, match="MPRK_MAX_BODY_BYTES"):
        read(top)


def test_an_empty_file(top):
    top.write_text("")
    with pytest.raises(InputError, match="has no #EQUATIONS"):
        read(top)
