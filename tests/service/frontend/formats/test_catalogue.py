"""A row in the table of formats is all that the rest of the program needs."""

import math

import pytest

from mprk_service import InputError
from mprk_service.frontend.formats.catalogue import FORMATS
from mprk_service.frontend.formats.format import Format
from mprk_service.limits import Limits
from mprk_service.running.single_run import read_single_run
from mprk_service.study.study import load_study, parse_study


def translate(model, entry):
    rate = float(model.text().removeprefix("decay"))
    return {"parameters": {"k": rate}, "species": {"A": 1}, "flows": {"A ->": "k * A"}} | {
        "t_span": [1, 3]
    }


# A file in this format holds only the name of another, which holds a rate of decay.
DECAY = Format(
    key="decay",
    name="Decay",
    article="a",
    endings=(".decay",),
    has_time_span=lambda model: True,
    recognises=lambda file: file.path.suffix == ".decay",
    read_text=lambda file: f"decay {file.include(file.data.decode()).data.decode()}",
    is_text=lambda text: text.startswith("decay "),
    translate=translate,
)


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.decay").write_text("rate.txt")
    (tmp_path / "rate.txt").write_text("0.5")
    FORMATS.append(DECAY)
    yield tmp_path / "model.decay"
    FORMATS.remove(DECAY)


@pytest.mark.parametrize(("t_end", "expected"), [(None, math.exp(-1)), (5, math.exp(-2))])
def test_its_file_is_solved_over_its_own_time_span(model, t_end, expected):
    run = read_single_run(str(model), "MPRK43II(1/2)", steps=200, t_end=t_end)
    assert run.trace().y[-1, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("key", ["decay", "file"])
def test_a_study_names_it_and_sweeps_it(model, key):
    problem = {key: str(model), "parameters": {"k": [1, 2]}}
    study = load_study({"problems": problem, "schemes": "MPE", "steps": 1})
    assert study.problems.entries[0].parameters(0, 2).tolist() == [[1, 2]]
    assert "decay 0.5" in study.text


def test_a_server_does_not_open_it(model):
    with pytest.raises(InputError, match="a server opens none"):
        parse_study(f"problems: {{decay: '{model}'}}\nschemes: MPE\nsteps: 1".encode(), Limits())


def test_a_missing_include_is_refused(model):
    model.write_text("absent.txt")
    with pytest.raises(InputError, match=r"there is no file 'absent\.txt'"):
        read_single_run(str(model), "MPE", steps=1)
