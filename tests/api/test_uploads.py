"""Files that are opened in the editor give the study that the command line reads."""

import base64
import json

import pytest

from mprk_api.computations.of_uploads import TableChoice, opened, with_table
from mprk_service import InputError
from mprk_service.limits import Limits
from mprk_service.study.study import load_study, parse_study
from tests.helpers import EXAMPLES

RAIN = "Zeit, d;Regen, mm;Schnee\r\n0;0,5;1\r\n4;1,5;2\r\n".encode("cp1252")
POND = """\
# A pond, größer
species: {water: 1}  # m³
equations: {water: rain(t) - k * water}
parameters: {k: 1}
tables:
  rain:
    file: rain.csv  # gauge 4
    # in days
    x: Zeit, d
    y: Regen, mm
t_span: [0, 4]
"""
FILES = {
    "rain.csv": RAIN,
    "draws.csv": b"chain,theta\n1,0.5\n2,0.6\n",
    "pond.yaml": POND.replace("\n", "\r\n").encode("cp1252"),
    "cell.xml": (EXAMPLES / "cell.xml").read_text(encoding="utf-8").encode("utf-16"),
    **{path.name: path.read_bytes() for path in EXAMPLES.glob("smog.*")},
}
BLOCK = """\
# all kinds
problems:
  - file: pond.yaml   # mine
    parameters: {k: 2}
  - name: two_state
    variants:
      file: "draws.csv"  # from the sampler
      columns:
      - theta  # only this
  - sbml: cell.xml  # from BioModels
    t_span: [0, 1]

  - kpp: 'smog.def'
schemes: MPE  # the end
steps: 8
"""
FLOW = """\
problems: [{file: pond.yaml, parameters: {k: 2}},  # mine
  {name: two_state, variants: {columns: [theta], file: draws.csv}},
  {sbml: cell.xml, t_span: [0, 1]}, {kpp: smog.def}]  # the end
schemes: MPE
steps: 8
"""
JSON = json.dumps(
    {
        "problems": [
            {"file": "pond.yaml", "parameters": {"k": 2}},
            {"name": "two_state", "variants": {"file": "draws.csv", "columns": ["theta"]}},
            {"sbml": "cell.xml", "t_span": [0, 1]},
            {"kpp": "smog.def"},
        ],
        "schemes": "MPE",
        "steps": 8,
    },
    indent="\t",
)
REST = "schemes: MPE\nsteps: 8\n"


def upload(text, *names, line=1, **files):
    return opened(text, {name: FILES[name] for name in names} | files, line, Limits())


def values(text):
    return json.loads(parse_study(text.encode(), Limits()).text)


def refusal(*arguments, **files):
    with pytest.raises(InputError) as caught:
        upload(*arguments, **files)
    [fault] = caught.value.faults
    return fault.message


@pytest.mark.parametrize("text", [BLOCK, BLOCK.replace("\n", "\r\n"), FLOW, JSON], ids=len)
def test_named_files_give_the_study_of_the_command_line(text, tmp_path):
    for name, data in (FILES | {"study.yaml": text.encode()}).items():
        (tmp_path / name).write_bytes(data)
    at_once = upload(text, *FILES)
    assert (at_once["is_new"], at_once["table"]) == (False, None)
    assert values(at_once["text"]) == json.loads(load_study(tmp_path / "study.yaml").text)
    assert upload("a: [", *FILES, **{"study.yaml": text.encode()})["text"] == at_once["text"]

    one_by_one = text
    for names in ("pond.yaml", "rain.csv", "cell.xml", "draws.csv", "smog.eqn smog.def smog.spc"):
        one_by_one = upload(one_by_one, *names.split())["text"]
    assert values(one_by_one) == values(at_once["text"])
    for result in (at_once["text"], one_by_one):
        for line in text.splitlines(keepends=True):
            if not any(word in line for word in ("file", "sbml", "kpp", "columns", "theta", "]")):
                assert line in result
            assert "".join(line.partition("#")[1:]) in result
        if text is JSON:
            assert json.loads(result)["steps"] == 8


def test_a_problem_comes_with_its_comments():
    reply = upload(f"problems:\n  - file: pond.yaml # mine\n{REST}", "pond.yaml", "rain.csv")
    pond = POND.replace("file: rain.csv  ", "").replace("Zeit, d", "[0, 4]")
    pond = pond.replace("Regen, mm", "[0.5, 1.5]") + "name: pond\n"
    indented = "".join(f"      {line}" for line in pond.splitlines(keepends=True))
    assert reply["text"] == f"problems:\n  - file: # mine\n{indented}{REST}"


@pytest.mark.parametrize(
    ("names", "name"),
    [("pond.yaml rain.csv", "pond"), ("cell.xml", "cell"), ("smog.spc smog.eqn smog.def", "smog")],
)
def test_a_model_that_nothing_names_gets_a_study(names, name):
    reply = upload("problems: [never closed", *names.split())
    assert (reply["is_new"], values(reply["text"])["name"]) == (True, name)


def test_a_study_is_opened_as_it_was_written():
    text = "name: Öl  # größer\r\nproblems: [linear\r\n"
    for encoding in ("cp1252", "utf-8-sig", "utf-16"):
        assert upload("", **{"a.yml": text.encode(encoding)})["text"] == text


def test_a_broken_text_that_names_the_file_stays():
    assert "Mend the study first, line 1" in refusal("problems: {sbml: cell.xml", "cell.xml")


def test_a_file_that_cannot_be_used_takes_the_place_of_nothing():
    text = f"problems: {{file: m.yaml}}\n{REST}"
    assert refusal(text, **{"m.yaml": b"species: {A: 1"}).startswith("m.yaml, line 1: this {")
    assert "has 2 problems" in refusal(text, **{"m.yaml": b"problems: [linear, sir]"})
    assert refusal(text, **{"other.yaml": b"\n"}) == "other.yaml is empty."


def test_a_study_is_opened_even_if_its_files_do_not_fit():
    text = "problems:\n- tables: {rain: {file: rain.csv, x: Zeit, y: Schnee}}"
    reply = upload("", "rain.csv", **{"a.yaml": text.encode()})
    assert reply["text"] == text
    assert "has no column 'Zeit'. Did you mean 'Zeit, d'?" in reply["note"]


def test_files_of_one_name_in_two_folders_are_not_mixed_up():
    text = f"problems:\n- file: a/pond.yaml\n- file: b\\pond.yaml\n{REST}"
    assert "names a/pond.yaml and b/pond.yaml" in refusal(text, "pond.yaml")
    text = upload(text, "pond.yaml", line=3)["text"]
    assert text.startswith("problems:\n- file: a/pond.yaml\n- file:\n")
    text = upload(text, "pond.yaml")["text"]
    assert "names a/rain.csv and b/rain.csv" in refusal(text, "rain.csv")


def test_an_upload_reaches_no_file_of_the_server(tmp_path, monkeypatch):
    (tmp_path / "smog.spc").write_bytes(FILES["smog.spc"])
    (tmp_path / "rain.csv").write_bytes(RAIN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KPP_MODEL", str(tmp_path))
    for name in ("smog.spc", tmp_path / "smog.spc"):
        message = refusal("", **{"a.def": f"#INCLUDE {name}".encode()})
        assert message.startswith("a.def, line 1: there is no file")
        assert "among those that you chose" in message
    assert "file: rain.csv" in upload("", "pond.yaml")["text"]


TWO = f"""\
problems:
  - {{name: robertson, species: {{y1: 1}}}}
  - &pond
    name: pond
    species: {{water: 1}}
    equations: {{water: rain(t) - water}}
    t_span: [0, 4] # days
  # the same, longer
  - {{<<: *pond, name: long, t_span: [0, 9]}}
  - {{name: lake, species: {{a: 1}}, flows: {{a ->: a}}, t_span: [0, 1], tables: }}
{REST}"""


def test_a_table_is_offered_added_and_replaced():
    reply = upload(TWO, "rain.csv", line=10)
    offer = reply["table"]
    assert (reply["text"], offer["headings"]) == (TWO, ["Zeit, d", "Regen, mm", "Schnee"])
    assert [problem["name"] for problem in offer["problems"]] == ["pond", "long", "lake"]
    assert (offer["name"], offer["problem"]) == ("rain", 2)

    def add(text, y, problem=0):
        choice = TableChoice("rain", "Zeit, d", y, problem)
        return with_table(text, {"rain.csv": RAIN}, choice, Limits())["text"]

    table = "    tables:\n      rain:\n        x: [0, 4]\n        y: [0.5, 1.5]\n"
    once = add(TWO, "Regen, mm")
    assert once == TWO.replace("# days\n", f"# days\n{table}")
    assert values(once)["problems"][2]["tables"] == {"rain": {"x": [0, 4], "y": [0.5, 1.5]}}
    assert add(once, "Schnee") == once.replace("[0.5, 1.5]", "[1, 2]")
    assert add(TWO, "Schnee", 2) == TWO.replace("tables:", "tables: {rain: {x: [0, 4], y: [1, 2]}}")


def test_the_route_names_what_is_wrong(server):
    def detail(**changes):
        files = {"rain.csv": base64.b64encode(b"t,y\n0,1\n1,x\n").decode()}
        reply = server.http.post("/uploads", json={"text": TWO, "files": files} | changes)
        assert reply.status_code == 422
        return reply.json()["errors"][0]["detail"]

    table = {"name": "rain", "x": "t", "y": "y", "problem": 0}
    assert detail(table=table).startswith("rain.csv, line 3:")
    assert "letters, digits" in detail(table=table | {"name": "2 x"})
    large = server.http.post("/uploads", content=b" " * 13 * 2**20)
    assert (large.status_code, "4,194,304 bytes" in large.text) == (413, True)
    assert "at least 1" in detail(files={})
