"""The quick tests start no process."""

import re

import pytest

from tests.helpers import ROOT
from tests.marks import HEAVY
from tests.processes import mprk

HIDDEN = [mprk]


def test_a_helper_that_starts_a_process_marks_the_test(request):
    assert mprk("--version").returncode == 0
    assert request.node.get_closest_marker("slow")


def test_an_unmarked_test_cannot_start_a_process():
    with pytest.raises(pytest.fail.Exception, match="starts a process"):
        HIDDEN[0]("--version")


def test_the_heavy_tests_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert set(re.findall(r"def (test_\w+)", source)) >= HEAVY
