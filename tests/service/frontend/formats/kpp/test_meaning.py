"""What KPP's language means, judged by derivatives that were worked out from its manual."""

from math import cos, exp, log10, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mprk_service import solve
from tests.helpers import EXAMPLES
from tests.service.frontend.formats.kpp.mechanisms import mechanism, read, slopes, values


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("A + B = D : 0.5;", (-3, -3, 3)),
        ("<R1> a + HV = 2b + prod : 1;", (-2, 4, 0)),
        ("A + A = B : 1; 2A = D : 10;", (-88, 4, 40)),
        ("A + M + W = B + M : 1;", (-154, 154, 0)),
        ("M = A : 1; PROD = B : 2; = D : 3; D = : 1;", (7, 2, -2)),
        ("A = .25B + 1.5e-1 D : 1;", (-2, 0.5, 0.3)),
        ("A = B - 0.5 D : 1;", (-2, 2, -1)),
        ("A + D = - 2D + B + 0.5B : 1;", (-10, 15, -30)),
        ("0.5A = B : 1;", (-sqrt(2) / 2, sqrt(2), 0)),
        ("A = 2A : 1; B + B = 2B : own(1); M = W : 1;", (2, 0, 0)),
        ("A = B : 1; A = B : 2; <1> A + M = B : 1;", (-20, 20, 0)),
        ("{1.} A {x; #y} +\n B // = A;\n = D {//} :\n 1 {+ 1}\n + 2;;", (-18, -18, 18)),
    ],
)
def test_equations(equations, expected):
    assert list(slopes(mechanism(equations)).values()) == pytest.approx(expected)


def arrhenius(a, b, c):
    return a * exp(-b / 250) * (250 / 300) ** c


def falloff(low, high, f, width=1):
    return low / (1 + low / high) * f ** (1 / (1 + (log10(low / high) / width) ** 2))


LOW, HIGH = 7 * arrhenius(2, 0, -3), arrhenius(5, 0, 1)
THIRD = 1e6 * arrhenius(3e-6, 30, 0)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("1.5d-1 + 2.D0 + 1.0_dp + 3E-1_8 + .5f", 3.95),
        ("2.**3**2 / 4 / 2 - -2**2", 68),
        ("6/3 + 1./2 + 1.5*1/2 + 2.**-1 + DBLE(1)/4 + real(1, dp)/4", 4.25),
        ("Exp(-100/temp) * dsqrt(4d0) * pow(2, 3) * MAX(1., 2., 3.)", exp(-0.4) * 48),
        ("3 + MOD(-7., 3.) + MODULO(-7., 3.)", 4),
        ("C(ind_M) * FIX(indf_W) * c[IND_b] * VAR( ind_D ) + TIME", 7 * 11 * 3 * 5),
        ("ARR(2., - 100., 1.5) + ARR_abc(2., -100., 1.5)", 2 * arrhenius(2, -100, 1.5)),
        ("1 / ARR_ab(1. + 1., 50.) + ARR_ac(2., -3.)**2", exp(0.2) / 2 + arrhenius(2, 0, -3) ** 2),
        (
            "EP2(1., 10., 2., 20., 3e-6, 30.)",
            arrhenius(1, 10, 0) + THIRD / (1 + THIRD / arrhenius(2, 20, 0)),
        ),
        ("EP3(1., -10., 3e-6, 30.)", arrhenius(1, -10, 0) + THIRD),
        ("FALL(3e-6, 30., 0., 5., 0., 1., 0.6)", falloff(THIRD, HIGH, 0.6)),
        ("k3rd_jpl(7., 2., 3., 5., -1., 0.6)", falloff(LOW, HIGH, 0.6)),
        ("k_3rd(temp, 7., 2., 3., 5., -1., 0.6)", falloff(LOW, HIGH, 0.6)),
        ("k3rd_iupac(7., 2., 3., 5., -1., .4)", falloff(LOW, HIGH, 0.4, 0.75 - 1.27 * log10(0.4))),
        ("k_arr(2., 100., TEMP)", 2 * exp(100 * (1 / 250 - 3.354e-3))),
    ],
)
def test_rates(rate, expected):
    assert slopes(mechanism(f"PROD = A : {rate};"))["A"] == pytest.approx(expected, rel=1e-13)


def test_matlab_has_no_integers_and_raises_from_the_left():
    assert slopes(mechanism("PROD = A : 1/2 + 2^3^2;", "#LANGUAGE matlab"))["A"] == 64.5


@pytest.mark.parametrize(("hour", "expected"), [(4, 0), (12, 1), (33, 0.5 + cos(0.16 * pi) / 2)])
def test_the_sun(hour, expected):
    assert slopes(mechanism("hv = A : SUN;"), t=3600 * hour)["A"] == pytest.approx(expected)


DEFAULTS = """
#defvar Z = IGNORE; Unused; t = IGNORE; E2 = IGNORE;
#deffix M = IGNORE; SUN = IGNORE;
#equations Z + t = 2E2 : SUN;
#initvalues z = 1.5d0; ALL_SPEC = 2; FIX_SPEC = 3; CFACTOR = 10;
"""


def test_initial_values_take_defaults_and_cfactor_in_any_order():
    found = values(DEFAULTS, t_span=[0, 1])
    variable = {"Z": 15, "Unused": 20, "t_2": 20, "E2": 20}
    assert list(found.items()) == [*{"CFACTOR": 10, "M": 30, "SUN": 30}.items(), *variable.items()]
    assert slopes(DEFAULTS, t=43200, t_span=[0, 1])["E2"] == 600


def test_overrides():
    text = mechanism("<R1> A + M = B : 1; <R2> D = PROD : 1;")
    given = {"CFACTOR": 10, "k_R2": 3}
    assert slopes(text, parameters=given, species={"D": 1}) == {"A": -1400, "B": 1400, "D": -3}


def test_setfix_and_setvar():
    text = mechanism("A + M = B : 1;", "#SETFIX A; #SETVAR m;")
    assert slopes(text) == {"B": 14, "D": 0, "M": -14}
    assert slopes(mechanism(more="#SETFIX ALL_SPEC; #SETVAR B;")) == {"B": 2}


def test_families_add_up_net_production_and_loss():
    text = mechanism("A = B : 1; B = D : 1; D = 2A : 1;", "#FAMILIES PX : A + B; LX : A + 2B;")
    found = slopes(text)
    assert (found["PX"], found["LX"]) == (10, 6)


def test_atoms_that_balance_are_named_invariants():
    assert read(EXAMPLES / "smog.def").problem.invariant_names == ("N", "C")
    ions = "#DEFVAR HA = H + X; Hp = H + Pls; Am = X + Min; #EQUATIONS HA = Hp + Am : 1;"
    assert read(ions, t_span=[0, 1]).problem.invariant_names == ("H", "X", "charge")


@pytest.mark.parametrize(
    "code",
    [
        "F90_INIT\n days = 2; TSTART = 1 ! TSTART = 5\n DO i = 1, 3\n RTOL(i) = 1\n END DO\n"
        " tend = tstart + &\n & days * 2\n TEMP = 1\n TEMP = 280._dp\n PRINT *, 'C = ', TEMP",
        "F77_INIT\n      TSTART = 1\nC     TSTART = 5\n      TEND = 1\n     & + 4\n"
        "      TEMP = 280",
        "C_INIT\n TSTART = 1; /* C[0] = 1;\n */ if (x) { y = 1; } TEND =\n 5; TEMP = 280; // C = 1",
        "MATLAB_INIT\n global TEMP\n TSTART = 2/2; % C = 1\n TEND = ...\n 5;\n TEMP = 280",
    ],
)
def test_plain_assignments_at_the_start(code):
    text = mechanism(start=f"#INLINE {code}\n#ENDINLINE")
    assert (read(text).problem.t_span, values(text)["TEMP"]) == ((1, 5), 280)


def test_the_language_picks_the_inline_code():
    text = mechanism(more="#LANGUAGE C\n#INLINE C_INIT\nTEND = 9;\n#ENDINLINE")
    assert read(text).problem.t_span == (0, 9)


def test_the_example_agrees_with_its_equations_written_out():
    temp, air, water = 295, 2.5e19, 3.75e17
    k7 = falloff(air * 1.8e-30 * (300 / temp) ** 3, 2.8e-11, 0.6)

    def derivatives(t, y):
        no, no2, _, o3, o1d, oh, ho2, h2o2, co, _ = y
        sun = (1 + cos(pi * ((t / 1800 - 24) / 15) ** 2)) / 2
        j1, j2, j3 = 8e-3 * sun * no2, 3e-5 * sun**2 * o3, 7e-6 * sun * h2o2
        r1, r2, r3 = 3e-12 * exp(-1500 / temp) * no * o3, 3e-11 * o1d * air, 2e-10 * o1d * water
        r4, r5 = 2.4e-13 * co * oh, 3.3e-12 * exp(270 / temp) * ho2 * no
        r6, r7 = 3e-12 * ho2**2, k7 * oh * no2
        return [
            *(j1 - r1 - r5, r1 + r5 - j1 - r7, r7, j1 - j2 - r1 + r2, j2 - r2 - r3),
            *(2 * j3 + 2 * r3 - r4 + r5 - r7, r4 - r5 - 2 * r6, r6 - j3, -r4, r4),
        ]

    start = 2.5e13 * np.array([0.004, 0.006, 0, 0.03, 0, 0, 0, 0, 0.5, 0])
    right = solve_ivp(derivatives, (21600, 43200), start, "LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
    found = solve(EXAMPLES / "smog.def", "RODAS4mp", rtol=1e-8, t_end=43200, check=False)
    assert found.values[-1] == pytest.approx(right, rel=1e-6)
