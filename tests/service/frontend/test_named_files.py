"""Problems and tables in files of their own."""

import json
import os

import pytest

from mprk_service import Client, InputError
from mprk_service.frontend.named_files import request_for
from mprk_service.limits import Limits
from mprk_service.reading.csv_text import read_columns
from mprk_service.study.study import load_study, parse_study
from tests.helpers import assert_same_bits, compute

MODEL = """\
parameters: {k: 1, half: k / 2}
species: {A: 1, B: 0}
tables:
  rain: {file: rain.csv, x: day, y: mm}
reactions:
  -> A: rain(t)
  2 A -> B: half * A^2
t_span: [0, 2]
"""


@pytest.fixture
def study(tmp_path):
    """Writes a study with the given problems, beside a folder with the model and its table."""
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "pond.yaml").write_text(MODEL)
    (tmp_path / "models" / "rain.csv").write_text("day,mm\n0,1\n1,2.5\n2,0\n")

    def write(problems):
        (tmp_path / "study.yaml").write_text(f"schemes: MPE\nsteps: 8\nproblems: {problems}\n")
        return tmp_path / "study.yaml"

    return write


def refusal(read, *arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return str(caught.value)


def test_a_file_with_overrides_is_the_problem_written_out_and_its_result_repeats(study, tmp_path):
    result = compute(study("{file: models/pond.yaml, parameters: {k: [2, 4]}, species: {B: 3}}"))
    (tmp_path / "models" / "rain.csv").unlink()
    inline = MODEL.replace("file: rain.csv, x: day, y: mm", "x: [0, 1, 2], y: [1, 2.5, 0]")
    inline = f"name: pond\n{inline}".replace("k: 1", "k: [2, 4]").replace("B: 0", "B: 3")
    assert_same_bits(result, compute(study(f"\n{inline}".replace("\n", "\n  "))))
    assert_same_bits(result, compute(json.loads(result.attrs["study"])))


def test_one_file_named_several_times_gets_labels_that_differ(study, tmp_path):
    (tmp_path / "fast.yaml").write_text("{file: models\\pond.yaml, parameters: {k: 9}}")
    changes = [
        "",
        "parameters: {k: 2}",
        "parameters: {half: 2}",
        "t_span: [0, 1]",
        "name: lake",
        "",
    ]
    entries = [f"{{file: models/pond.yaml, {change}}}" for change in changes]
    problems = load_study(study(f"[{', '.join(entries)}, {{file: fast.yaml}}]")).problems
    labels = ["pond", "pond(k=2)", "pond(half=2)", "pond#2", "lake", "pond(k=9)"]
    assert problems.labels(0, problems.size) == labels


@pytest.mark.parametrize(
    "problem",
    [
        "{file: FOLDER/models/pond.yaml}",
        "{sbml: FOLDER/models/pond.yaml, t_span: [0, 1]}",
        "{file: {file: FOLDER/models/pond.yaml}}",
        "{species: {A: 1}, flows: {A ->: f(t)}, t_span: [0, 1],"
        " tables: {f: {file: FOLDER/models/rain.csv, x: day, y: mm}}}",
    ],
)
def test_a_request_opens_no_file(study, tmp_path, problem):
    body = study(problem.replace("FOLDER", str(tmp_path))).read_bytes()
    assert "a server opens none" in refusal(parse_study, body, Limits())


def test_a_refusal_has_the_line_of_the_file_that_holds_the_fault_also_from_a_server(
    study, tmp_path
):
    (tmp_path / "models" / "pond.yaml").write_text(MODEL.replace("half *", "hlaf *"))
    path = study("{file: models/pond.yaml, species: {B: oops}}")
    request = request_for(path)
    with pytest.raises(InputError) as caught:
        parse_study(request.body, Limits())
    assert str(request.located(caught.value)) == refusal(load_study, path)
    assert [(f.line, f.field) for f in request.located(caught.value).faults] == [
        (3, "problems.species.B"),
        (7, "problems.file.reactions.2 A -> B"),
    ]


def test_a_client_sends_the_files_and_the_server_refuses_their_names(study, tmp_path, server):
    path = study(f"{{file: {tmp_path / 'models' / 'pond.yaml'}}}")
    assert_same_bits(Client(server.url).submit(path).result(progress=False), compute(path))
    reply = server.http.post("/studies", content=path.read_bytes())
    assert reply.is_client_error
    assert "a server opens none" in reply.text


def test_a_study_that_names_no_file_is_sent_as_it_is(study):
    path = study("linear # with a comment")
    assert request_for(path).body == path.read_bytes()


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ("{file: nowhere.yaml}", "line 3: problems.file: there is no file 'nowhere.yaml'"),
        ("{file: models}", "there is no file"),
        ("{file: pipe}", "there is no file"),
        ("{file: study.yaml}", "name each other in a circle"),
        ("{file: models/rain.csv}", "must hold a problem"),
        ("{sbml: models/rain.csv, t_span: [0, 1]}", "is not XML"),
        ("{file: models/pond.yaml, flows: {}}", "takes only parameters, species"),
        ("{file: models/pond.yaml, parameters: {K: 1}}", "Did you mean 'k'?"),
    ],
)
def test_refusals(study, tmp_path, problem, cause):
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
    assert cause in refusal(load_study, study(problem))


def test_named_files_count_towards_the_size_limit(study, monkeypatch):
    monkeypatch.setenv("MPRK_MAX_BODY_BYTES", "300")
    assert "BODY_BYTES" in refusal(load_study, study([{"file": "models/pond.yaml"}] * 2))


@pytest.mark.parametrize(
    "data",
    [
        b"t,q\n0,1250.5\n0.5,-3\n",
        b"\xef\xbb\xbft;q\r\n0;1250,5\r\n0,5;-3\r\n;\r\n",
        b"sep=;\nt;q\n0;1.250,5\n0,5;-3",
        b'River gauge\n\n"site","T ",Q,\nd,s,m3/s\n"a, b",0,"1,250.5"\n# checked\nb,.5,-3e0,\n',
        b"#  t    q\n   0    1.2505D3\n   0.5  -3\n",
        "t\tq\n0\t1 250,5\n0,5\t−3\n".encode("utf-16"),
        "t,q,место\n0,1250.5,Омск\n0.5,-3,Омск\n".encode("cp1251"),
    ],
)
def test_tables_as_people_save_them(data):
    assert read_columns(data, ["t", "q"], "table").values == [[0, 0.5], [1250.5, -3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,flow\n0,1", "line 1: table: has no column 'q'"),
        ("t,q,q\n0,1,2", "two columns 'q'"),
        ("t,q\n0,1\n1,2,5", "line 3: table: this row has 3 values"),
        ("t,q\n0,1\n1,", "line 3: table: column 'q' is empty"),
        ("t,q\n0,1\n#N/A,2", "line 3: table: '#N/A' in column 't'"),
        ("t;q\n0;1.250", "can be read in two ways"),
        ('t,q\n0,"1,250"', "can be read in two ways"),
        ("t;q\n0,5;1.5", "'1.5' in column 'q' is not a finite number with a decimal comma"),
        ("t,q\n2024-01-02,1", "'2024-01-02' in column 't'"),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_tables_that_would_need_a_guess_are_refused(text, cause):
    assert cause in refusal(read_columns, text.encode(), ["t", "q"], "table")


COUNTED = ["column 1", "Column 2"]


@pytest.mark.parametrize(
    "text",
    [
        "0,0;0,5\n1,0;100,5\n",
        "0,0.5\n1,100.5",
        "0, 0.5\n1, 100.5",
        "0,0 0,5\n1,0 100,5",
        "0\t0,5\t1 000\n1\t100,5\t2 000",
        "Rain, north side\n# checked in 2024\n\n0;0,5\n1;100,5",
        "Zeit, d;Regen, mm\n0;0,5\n1;100,5",
        "depth,2020\n0,0.5\n1,100.5",
    ],
)
def test_counted_columns_lose_no_row(text):
    assert read_columns(text.encode(), COUNTED, "table").values == [[0, 1], [0.5, 100.5]]


@pytest.mark.parametrize(
    ("text", "names", "cause"),
    [
        ("0,0;0,5\n1,0;3,5", ["0,0", "0,5"], "x: column 1, y: column 2"),
        ("0,1\n1,2\n2,5", ["1", "2"], "'1' is a number, so it names no column"),
        ("0;1\n1;2", ["t", "q"], "has no header"),
        ("0;1\n1;2", ["column 1", "column 3"], "only 2 columns"),
        ("0;\n1;2\n2;3", COUNTED, "line 1: table: column 2 is empty"),
        ("about 0;1\n1;2\n2;3", COUNTED, "line 1: table: 'about 0' in column 1"),
        ("NA;1\n1;2\n2;3", COUNTED, "line 1: table: 'NA' in column"),
        ("0,1\n1,2,5\n2,3", COUNTED, "line 2: table: this row has 3 values"),
    ],
)
def test_a_row_of_numbers_is_never_taken_for_a_header(text, names, cause):
    assert cause in refusal(read_columns, text.encode(), names, "table")


@pytest.mark.parametrize("text", ["0,1\n0,5\n2,7", ",0,1\n0,0,5\n1,2,7"])
def test_numbers_name_columns_where_their_row_cannot_be_a_point(text):
    assert read_columns(text.encode(), ["0", "1"], "table").values == [[0, 2], [5, 7]]
