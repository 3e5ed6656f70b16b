"""What is not read of SBML is refused by name and place, and broken files are refused clearly."""

import random
import re
import subprocess
import sys

import pytest

from mprk_service import InputError
from tests.helpers import EXAMPLES
from tests.service.frontend.formats.sbml.files import (
    compartment,
    event,
    function,
    initially,
    math,
    parameter,
    rate_rule,
    reaction,
    rule,
    sbml,
    species,
    tag,
    translated,
)

EXAMPLE = (EXAMPLES / "cell.xml").read_text()
BASE = species("A", 1), parameter("k", 1), reaction("R", "A ->", "k * A")
GROWING = compartment("V", 1, False), species("B", 1, "V")
RANDOM = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'


def refusal(text):
    with pytest.raises(InputError) as caught:
        translated(text)
    return str(caught.value)


# The words of the refusal; a piece of the line that it must name; what is added to the model.
UNSUPPORTED = [
    ("algebraic rules", "<algebraicRule", [tag("algebraicRule", math("k - 1"))]),
    ("constraints", "<constraint", [tag("constraint", math("A > 0"))]),
    ("delay function", "<assignmentRule", [rule("k", "delay(A, 1)")]),
    ("must not be negative", "<delay", [event("time > 1", {"k": 2}, delay=-1)]),
    ("has no rateOf", 'id="B"', [*GROWING, rule("V", "1 + time"), rule("k", "rateOf(B)")]),
    ("has no stoichiometry|no value", 'id="n"', [reaction("S", "-> n A", 1)]),
    ("no initial value", 'id="B"', [species("B")]),
    ("no value, but is used", 'id="p"', [parameter("p"), rule("k", "p")]),
    ("no kinetic law", 'id="S"', [reaction("S", "A ->", None)]),
    ("'kk' is not defined", "<assignmentRule", [rule("k", "kk")]),
    ("function 'f' is not defined", "<assignmentRule", [rule("k", "f(1)")]),
    ("takes 1 arguments", "<assignmentRule", [function("f", "lambda(x, x)"), rule("k", "f(1, 2)")]),
    ("cannot take 1", "<assignmentRule", [rule("k", "<apply><divide/><cn>1</cn></apply>")]),
    ("calls itself", 'id="f"', [function("f", "lambda(x, f(x))"), rule("k", "f(1)")]),
    ("is NaN", 'id="f"', [function("f", "lambda(x, NaN)"), rule("k", "f(1)")]),
    ("random", 'id="f"', [tag("functionDefinition", RANDOM, math("lambda(x, x)"), id="f")]),
    ("rateOf takes", "<assignmentRule", [rule("k", "rateOf(R)")]),
    ("circle", "", [rule("k", "R")]),
    ("circle", "", [initially("k", "A"), initially("A", "k")]),
    ("used twice", '<parameter id="A"', [parameter("A", 1)]),
    ("second rule", '<cn type="integer"> 2', [rate_rule("k", 1), rate_rule("k", 2)]),
    ("assignment rule already", "<initialAssignment", [rule("k", 1), initially("k", 2)]),
    ("declared constant", "<rateRule", [rate_rule("cell", 1)]),
    ("only as a boundary species", "<speciesReference", [rate_rule("A", 1)]),
    ("no species 'a'", 'species="a"', [reaction("S", "a ->", 1)]),
    ("'1,5' is not a number", "<assignmentRule", [rule("k", "<cn>1,5</cn>")]),
    ("not valid SBML", 'id="p"', [parameter("p", "1,5")]),
    ("out of place", "<assignmentRule", [rule("k", "<apply><log/><cn>8</cn><logbase/></apply>")]),
    (
        "number of parts",
        "<assignmentRule",
        [rule("k", "<piecewise><piece><pi/></piece></piecewise>")],
    ),
]


@pytest.mark.parametrize(
    ("words", "place", "elements"), UNSUPPORTED, ids=[u[0] for u in UNSUPPORTED]
)
def test_refused_by_name_and_line(words, place, elements):
    text = sbml(*BASE, *elements)
    message = refusal(text)
    assert re.search(words, message)
    assert place in text.splitlines()[int(re.search(r"SBML line (\d+)", message)[1]) - 1]


def test_fast_reactions_are_all_named():
    text = EXAMPLE.replace("version2", "version1").replace('version="2"', 'version="1"')
    message = refusal(text.replace(" reversible=", ' fast="true" reversible='))
    assert "line 20, reaction 'transport': fast reactions" in message
    assert "reaction 'conversion': fast reactions" in message


def with_package(name, required, content):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    root = f'xmlns:p="{space}" p:required="{required}"'
    return sbml(*BASE, root=root).replace("</model>", f"{content}</model>")


def test_only_packages_that_change_the_mathematics_are_refused():
    plain = translated(sbml(*BASE))
    assert translated(with_package("layout", "false", "<p:listOfLayouts/>")) == plain
    assert translated(with_package("comp", "true", "")) == plain
    assert "package comp" in refusal(with_package("comp", "true", "<p:listOfSubmodels/>"))
    marked = with_package("multi", "true", "").replace('id="A"', 'id="A" p:speciesType="a"')
    assert "package multi" in refusal(marked)


def with_doctype(doctype):
    return EXAMPLE.replace("<sbml", f"<!DOCTYPE sbml {doctype}><sbml", 1)


DOUBLING = [function(f"f{i + 1}", f"lambda(x, f{i}(x) + f{i}(x + 1))") for i in range(50)]
BROKEN = {
    "web page": "<!DOCTYPE html>\n<html><body><p>Sign in<br></body></html>",
    "top element is 'sedML'": "<sedML/>",
    "starts with": "Not Found",
    "cut off": EXAMPLE[:1500],
    "XML is broken": EXAMPLE.replace("</listOfSpecies>", ""),
    "entities": with_doctype('[<!ENTITY a "aa"><!ENTITY b "&a;&a;">]'),
    "outside DTD": with_doctype('SYSTEM "sbml.dtd"'),
    "nested too deeply": EXAMPLE.replace("</model>", f"<notes>{'<p>' * 100_000}"),
    "more than 20,000 parts": sbml(*BASE, rule("k", f"<apply><plus/>{'<pi/>' * 50_000}</apply>")),
    "functions grow past": sbml(
        *BASE, function("f0", "lambda(x, x)"), *DOUBLING, rule("k", "f50(A)")
    ),
    "listOfEvent'": EXAMPLE.replace("listOfEvents", "listOfEvent"),
    "no model": re.sub("(?s)<model.*</model>", "", EXAMPLE),
}


@pytest.mark.parametrize("words", BROKEN)
def test_broken_files(words):
    assert words in refusal(BROKEN[words])


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff\n  " + EXAMPLE.replace("\n", "\r\n"),
        EXAMPLE.replace("UTF-8", "UTF-16"),
        EXAMPLE.split("\n", 1)[1],
        EXAMPLE.replace("<listOfC", "<notes><b>é &amp; <![CDATA[<]]></b></notes><listOfC"),
        re.sub(r"<(/?)(?=\w)", r"<\1s:", EXAMPLE).replace("xmlns=", "xmlns:s="),
    ],
    ids=["pasted", "recoded", "undeclared", "notes", "prefixed"],
)
def test_the_same_model_saved_otherwise(text):
    assert translated(text) == translated(EXAMPLE)


def test_a_damaged_file_is_read_or_refused_and_never_crashes():
    rng, pieces, refused = random.Random(1), re.split(r'(<\w+[^<>]*/>|"[^"]*")', EXAMPLE), 0
    for _ in range(300):
        damaged = list(pieces)
        damaged[rng.randrange(1, len(pieces), 2)] = rng.choice(["", '""', *pieces[1::2]])
        try:
            translated("".join(damaged))
        except InputError:
            refused += 1
    assert 100 < refused < 300


def test_libsbml_is_loaded_on_first_use():
    code = "import sys, mprk_service.study.study; sys.exit('libsbml' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
