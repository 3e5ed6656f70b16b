"""What cannot be read is refused with its place, or left to the study as a parameter."""

import math

import pytest

from mprk_service import InputError
from mprk_service.export.source import read_run
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from mprk_service.running.single_run import read_single_run
from mprk_service.study.one_problem import read_one_problem
from tests.service.frontend.formats.kpp.mechanisms import mechanism, read, slopes


def inline(kind, code):
    return f"#INLINE {kind}\n{code}\n#ENDINLINE"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("A = X : 1;", 4, "'X' is not declared"),
        ("A = B\n D : 1;", 5, "cannot read 'D'"),
        ("A = f*B : 1;", 4, "'f' is not declared"),
        ("-A = B : 1;", 4, "negative coefficient"),
        ("A -> B : 1;", 4, "must be an equation"),
        ("A = B : k\nB = D : 1;", 4, "Is a ; missing"),
        ("A = B : 1;\nB = D : 1", 5, "does not end with ;"),
        ("A = B : 1,5;", 4, "decimal comma"),
        ("A = B : EXP(1,5);", 4, "number of arguments"),
        ("A = B : own(1;", 4, "brackets"),
        ("A = B : 2 TEMP;", 4, "unexpected 'TEMP'"),
        ("A = B : ;", 4, "unexpected end"),
        ("A = B : 1d999;", 4, "too large"),
        ("A = B : TEMP**(1/2);", 4, "whole numbers"),
        ("A = B : (1 + 2*2) / MAX(1, 2) * 1.0;", 4, "whole numbers"),
        ("A = B : 10**(-3);", 4, "whole numbers"),
        (f"A = B : {'(' * 500}1{')' * 500};", 4, "too deeply"),
        (f"A = B : {'FALL(' * 30}1{',1,1,1,1,1,1)' * 30};", 4, "too long"),
        ("A = B : 1; { open", 4, "no closing }"),
        ("#LOOKATALL\nA = B : 1;", 5, "needs a command before it"),
        ("#EQUATION A = B : 1;", 4, "Did you mean 'EQUATIONS'"),
        ("#STOCHASTIC ON", 4, "not supported"),
        ("#LUMP A + B : D;", 4, "not supported"),
        ("#DEFFIX a = IGNORE;", 4, "declared twice"),
        ("#SETFIX X;", 4, "'X' is not declared"),
        ("#INITVALUES A = 2 * 3;", 4, "one number"),
        ("#FAMILIES Ox : A;", 4, "must be a family"),
        ("#INCLUDE more.eqn", 4, "a text opens no file"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_statements(text, line, words):
    with pytest.raises(InputError, match=f"line {line}: .*{words}"):
        read(mechanism(text))


@pytest.mark.parametrize(
    ("kind", "code", "words"),
    [
        ("F90_INIT", "C(ind_A) = 2 * C(ind_B)", "sets C"),
        ("F90_INIT", "IF (f(x) == 1) FIX(1) = 0", "sets FIX"),
        ("F90_INIT", "CFACTOR = 2", "sets CFACTOR"),
        ("F90_INIT", "CALL read_start()", "may change"),
        ("F90_RCONST", "TEMP = 280 + TIME", "sets TEMP"),
        ("F90_RCONST", "sun = 1", "sets SUN"),
        ("F90_RCONST", "CALL warm_up", "may change"),
        ("C_INIT", "for (i = 0; i < 3; i++) VAR[i] *= 2;", "sets VAR"),
    ],
)
def test_inline_code_that_would_change_the_solution(kind, code, words):
    with pytest.raises(InputError, match=f"line 6: .*{words}"):
        read(mechanism(more=inline(kind, code), start=""), t_span=[0, 1])


@pytest.mark.parametrize(
    ("rate", "more"),
    [
        ("2 * J(4)", inline("F90_RCONST", "CALL photolysis(J)")),
        ("1.0e-3 * M", ""),
        ("ARR(1., 2., 3., TEMP)", ""),
        ("ARR(1., 2., 3.)", inline("F90_RATES", "REAL(dp) FUNCTION arr(a, b, c)")),
    ],
)
def test_a_rate_with_the_users_own_code_is_a_parameter(rate, more):
    text = mechanism(f"<J.4> A = B : {rate};\nB = D : {rate};", more)
    with pytest.raises(InputError, match=r"(?s)k_J_4 needs a value.*line 4.*k_2 needs.*line 5"):
        read(text)
    assert slopes(text, parameters={"k_J_4": 10, "k_2": 1}) == {"A": -20, "B": 17, "D": 3}


@pytest.mark.parametrize(
    "code", ["", "TEMP = lapse(3)", "TEMP = 1\nIF (hot) THEN\nTEMP = 2\nEND IF", "IF (x) TEMP = 2"]
)
def test_a_temperature_that_is_not_plainly_set_must_be_given(code):
    text = mechanism("PROD = A : TEMP;", start=inline("F90_INIT", f"TEND = 1\n{code}"))
    with pytest.raises(InputError, match="TEMP needs a value"):
        read(text)
    assert slopes(text, parameters={"TEMP": 9})["A"] == 9


def test_a_missing_time_span_must_be_given():
    text = mechanism(start="")
    with pytest.raises(InputError, match="t_end: is missing"):
        read(text)
    run = read_single_run({"kpp": text}, "MPE", steps=1, t_end=4)
    assert run.ensemble.problem.t_span == (0, 4)
    late = mechanism(start=inline("F90_INIT", "TSTART = noon()\nTEND = 9"))
    with pytest.raises(InputError, match=r"t_span: is missing.*line 7"):
        read(late)


def test_what_is_unset_does_not_stop_showing_or_exporting():
    text = mechanism("<J> A = B : J(1); <K> B = D : J(2); D = A : ARR_ab(1., -900.);", start="")
    run = read_run({"kpp": text}, "MPE", {"k_K": 3}).ensemble
    found = dict(zip(run.problem.parameters, run.start["parameters"][:, 0], strict=True))
    assert [name for name, value in found.items() if math.isnan(value)] == ["TEMP", "k_J"]
    assert found["k_K"] == 3
    written, _ = read_one_problem(Field({"kpp": text}, Limits(), "problem"))
    assert [name for name, v in written["parameters"].items() if v is None] == [
        "TEMP",
        "k_J",
        "k_K",
    ]
