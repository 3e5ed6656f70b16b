"""Which warnings and notes an answer shows, and in what order."""

import html
import re

import pytest

import mprk_service as mprk
from mprk_api.terminal import print_answer
from mprk_service.diagnostics import of_references, of_runs
from mprk_service.diagnostics.notes import Note, as_attributes
from mprk_service.integration.status import Status
from mprk_service.limits import Limits
from mprk_service.presentation.answer import answer
from mprk_service.presentation.report import report
from mprk_service.presentation.summary import summarise
from tests.helpers import compute
from tests.service.ranking.test_ranking import dataset

FAILURE = Note.of(of_runs.FAILED(cause="a worker died"))


def switches(count):
    kind = of_runs.ORDER_LOST_AT_SWITCH
    return [Note(kind.severity, kind.name, f"p{i}", f"A switch in p{i}.") for i in range(count)]


def shown(result):
    return answer(summarise(result, 5)).notes


@pytest.fixture(scope="module")
def far_off():
    return compute(problems="robertson", schemes=["MPRK22(1)", "RODAS4mp"], rtol=1e-6, atol=0.1)


@pytest.mark.parametrize("others", [5, 300])
def test_a_failed_batch_is_told_first(far_off, others, capsys):
    result = far_off.assign_attrs(as_attributes([*switches(others), FAILURE]))
    told = answer(summarise(result, 5))
    failure, warning, rest = told.notes
    assert failure == FAILURE.text
    assert "times rtol off" in warning
    assert rest.count("A switch") == 5
    assert rest.endswith("There are 295 more such notes.") == (others == 300)
    print_answer("study", told, whole_ranking=False)
    assert capsys.readouterr().out.split("Note: ")[1].strip() == FAILURE.text
    paragraphs = re.findall('<p class="note">(.*?)</p>', report(result, Limits()))
    assert list(map(html.unescape, paragraphs)) == told.notes


def test_an_earlier_release_has_its_failures_told_first_and_its_message_whole(far_off):
    result = far_off.copy(deep=True)
    del result.attrs["diagnostics"]
    assert shown(result)[1:] == [result.message]
    result.status[0, 1, 0] = Status.FAILED
    failure, _, message = shown(result)
    assert failure.startswith("1 run failed")
    assert message == result.message


def test_a_far_off_run_is_told_once(far_off):
    assert "times rtol" in far_off.message
    assert " ".join(shown(far_off)).count("times rtol") == 1


@pytest.mark.parametrize("reference_error", [1e-12, 0.02])
def test_a_note_gives_way_to_the_warning_of_its_kind_whatever_its_words(reference_error):
    kind = of_references.UNCERTAIN
    notes = [Note(kind.severity, kind.name, "p", "Any words."), *switches(1)]
    *warnings, message = shown(
        dataset([[1], [2]], reference_error).assign_attrs(as_attributes(notes))
    )
    if reference_error < 1e-3:
        assert (warnings, message) == ([], "Any words. A switch in p0.")
    else:
        assert "is rough: its own error reaches 0.02" in warnings[0]
        assert message == "A switch in p0."


def test_an_error_over_a_half_is_far_off_at_any_rtol():
    result = dataset([[0.4], [0.6]]).rename(steps="rtol", error="error_end")
    with pytest.warns(RuntimeWarning, match=r"^1 adaptive run .* 50% off\. The worst is b on p"):
        mprk.rank(result.assign_coords(rtol=[0.1]))


def test_the_summary_has_the_released_fields(far_off):
    assert list(summarise(far_off, 5, 0.1)) == [
        *("metric", "recommendation", "verdict", "warnings", "message", "statuses", "ranked"),
        *("found", "highlights", "ranking", "reference", "outputs"),
        *("cheapest", "cheapest_found", "everywhere"),
    ]
