"""A slip of syntax gives one fault, on its own line, in our words."""

import json
import re

import pytest

from mprk_service import InputError
from mprk_service.limits import Limits
from mprk_service.reading.document import from_bytes
from tests.helpers import EXAMPLES

STUDY = """\
name: decay
description: "A [first] model: k's # 1"
problems:
  - name: own  # or {this
    parameters: {k1: 2, k2: [1, 2]}
    species:
      A: 1
      B: 0
    flows:
      A -> B: k1 * A
    t_span: [0, 1]
schemes:
  - MPE
  - family: MPRK22
    alpha: {linspace: [1, 2, 3]}
steps: 8
"""


def read(text):
    return from_bytes(text.encode(), Limits(), "study").top.value


def only_fault(text):
    with pytest.raises(InputError) as caught:
        read(text)
    [fault] = caught.value.faults
    return fault


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("name: decay", "name decay", 1, "colon is missing"),
        ("name: decay", "name: decay: fast", 1, "second colon"),
        ("name: decay", 'name: "decay', 1, "quote is never closed"),
        ("name: decay", "name: 'decay", 1, "quote is never closed"),
        ("name: decay", "name: 'Euler's'", 1, "in quotes as a whole"),
        ("name: decay", "name: @home", 1, "in quotes as a whole"),
        ("name: decay", 'name: "C:\\data\\x.csv"', 1, "starts an escape"),
        ("name: decay", "% mine\nname: decay", 1, "comment starts with #"),
        ("name: decay", "name: \ufffe", 1, "no text"),
        ("problems:", "problems", 3, "colon is missing"),
        ("problems:", "problems;", 3, "in place of the semicolon"),
        ("- name: own", "- name own", 4, "colon is missing"),
        ("- name: own", "-name: own", 4, "after the dash"),
        ("k1: 2", "k1:2", 5, "space is missing after the colon"),
        ("k1: 2, k2: [", "k1:2,k2:[", 5, "space is missing after the colon"),
        ("k1: 2", "k1 2", 5, "colon is missing"),
        ("k1: 2", "k1 = 2", 5, "in place of the ="),
        ("k1: 2,", "k1: 2", 5, "comma is missing"),
        ("k1: 2,", "k1: 2;", 5, "comma in place of the semicolon"),
        ("k1: 2,", "k1: 2,,", 5, "one too many"),
        ("[1, 2]}", "[1, 2]", 5, "A } is missing"),
        ("[1, 2]}", "[1, 2}", 5, "A ] is missing"),
        ("[1, 2]}", "[1, 2]},", 5, "followed by a comma"),
        ("{k1: 2", "k1: 2", 5, "} closes nothing"),
        ("{k1: 2, k2: [1, 2]}", "k1: 2", 5, "in braces"),
        ("parameters: {k1: 2, k2: [1, 2]}", "parameters {k1: 2}", 5, "colon is missing"),
        ("parameters: {k1: 2, k2: [1, 2]}", "parameters:{k1: 2}", 5, "after the colon"),
        ("    species:", "     species:", 6, "indented by 5 spaces, where 4"),
        ("    species:", "   species:", 6, "indented by 3 spaces, where 4"),
        ("    species:", "\tspecies:", 6, "not tabs"),
        ("A: 1\n      B: 0", "A = 1\n      B = 0", 7, "in place of the ="),
        ("A: 1\n      B: 0", "A:1\n      B:0", 7, "after the colon"),
        ("      A: 1", "       A: 1", 7, "indented by 7 spaces, where 6"),
        ("B: 0", "B:0", 8, "after the colon"),
        ("B: 0", "B：0", 8, "wide colon"),
        ("      B: 0", "        B: 0", 8, "indented by 8 spaces, where 6"),
        ("B: k1", "B k1", 10, "before the rate"),
        ("k1 * A", "* A", 10, "in quotes as a whole"),
        ("k1 * A", "[k1] * A", 10, "in quotes as a whole"),
        ("[0, 1]", "[0, 1", 11, "A ] is missing"),
        ("[0, 1]", "[0, 1)", 11, "A ] is missing"),
        ("[0, 1]", "[0, 1]]", 11, "] closes nothing"),
        ("[0, 1]", "[0, 1] // days", 11, "comment starts with #"),
        ("- MPE", "– MPE", 13, "plain dash"),
        ("- MPE", "-MPE", 13, "after the dash"),
        ("- family", "family", 14, "lacks its dash"),
        ("steps: 8", "steps 8", 16, "colon is missing"),
        ("steps: 8", "steps:8", 16, "after the colon"),
        ("steps: 8", "steps: [8,\n  16", 16, "A ] is missing"),
    ],
)
def test_a_slip_is_named(old, new, line, cause):
    fault = only_fault(STUDY.replace(old, new))
    assert (fault.line, cause in fault.message) == (line, True), fault


def test_brackets_and_quotes_in_text_mislead_nothing():
    notes = (
        "description: Euler's, on [0, 1)\nnotes: |\n  a { and a \"\nmore: 'x\n  y'\nsteps 8\na: 1"
    )
    fault = only_fault(notes)
    assert (fault.line, fault.message.split(".")[0]) == (6, "a colon is missing")


def test_of_two_slips_the_first_is_named():
    fault = only_fault(STUDY.replace("species:", "species").replace("steps: 8", "steps: [8"))
    assert (fault.line, fault.message.split(".")[0]) == (6, "a colon is missing")


@pytest.mark.parametrize(
    "text",
    [
        "description:\n  see http://example.org, k = 1 -> 2",
        "judge:\n  species:\n    A",
        "parameters:\n  species:\n    a * b",
        "equations:\n  A:\n    -k * A",
        "a: {b: , c, f(x, y): x, 'k:2': }",
        "N [mol]: A + B",
    ],
)
def test_what_only_looks_like_a_slip_is_read(text):
    assert isinstance(read(text), dict)


def slipped(text, pattern, new):
    """The text with each match changed in turn, and that match's line."""
    for found in re.finditer(pattern, text, re.MULTILINE):
        before = text[: found.start()]
        if "#" not in before.rpartition("\n")[2]:
            yield before + new + text[found.end() :], before.count("\n") + 1


WRITTEN = [path.read_text(encoding="utf-8") for path in sorted(EXAMPLES.glob("*.yaml"))]
IN_JSON = [json.dumps(read(text), indent=2) for text in WRITTEN[:4]]


@pytest.mark.parametrize(
    ("texts", "pattern", "new", "cause"),
    [
        (WRITTEN, r":(?= |$)", "", "colon is missing"),
        (WRITTEN, r": (?=\S)", ":", "space is missing"),
        (WRITTEN, r"\}", "", "} is missing"),
        (WRITTEN, r"\]", "", "] is missing"),
        (WRITTEN, r",(?= \w+: )", "", "comma is missing"),
        (WRITTEN, r"(?<=  )- ", "-", "after the dash"),
        (IN_JSON, r'(?<=["\]}]),$', "", "comma is missing"),
        (IN_JSON, r'(?<="):', "", "colon is missing"),
        (IN_JSON, r'"(?=,$|:)', "", "never closed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_slip_anywhere_in_the_examples(texts, pattern, new, cause):
    cases = [case for text in texts for case in slipped(text, pattern, new)]
    assert len(cases) > 20
    wrong = []
    for text, line in cases:
        try:
            read(text)
            wrong.append((line, text.split("\n")[line - 1], "was read"))
        except InputError as error:
            [fault] = error.faults
            if fault.line != line or cause not in fault.message:
                wrong.append((line, text.split("\n")[line - 1], str(fault)))
    assert not wrong, "\n".join(map(str, wrong))


def test_a_bracket_that_json_leaves_open_is_found_by_the_indentation():
    text = json.dumps(read(STUDY), indent=2)
    opened = text[: text.index('"species"')].count("\n") + 1
    assert only_fault(text.replace('"B": 0\n      },', '"B": 0,')).line == opened
