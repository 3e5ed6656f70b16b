"""Compartments and stoichiometries that change. Each model here has a closed form."""

import numpy as np
import pytest

from mprk_service import InputError, solve
from tests.service.frontend.formats.sbml.files import (
    compartment,
    event,
    initially,
    parameter,
    rate_rule,
    reaction,
    rule,
    sbml,
    species,
    translated,
)

T = np.array([0, 0.5, 1, 2, 3])
GROWTH = {"rate rule": rate_rule("V", 2), "assignment rule": rule("V", "2 + 2 * time")}


def check(*elements, **expected):
    text = sbml(compartment("V", 2, False), *elements)
    y = solve({"sbml": text}, "RODAS4mp", rtol=1e-9, times=T)
    for name, values in expected.items():
        np.testing.assert_allclose(y.sel(species=name), values, 1e-7, 1e-12, err_msg=name)


@pytest.mark.parametrize("how", GROWTH)
def test_growth_dilutes_whatever_has_no_rule(how):
    check(
        GROWTH[how],
        *(species("A", 3, "V"), species("B", 0), reaction("R", "A -> B", "V * A")),
        *(species("edge", 3, "V", boundary=True), species("fixed", 3, "V", constant=True)),
        *(species("count", 3, "V", amounts=True), species("given", None, "V", initialAmount=4)),
        *(species("ruled", 3, "V"), rate_rule("ruled", 1)),
        A=3 * np.exp(-T) / (1 + T),
        B=6 * (1 - np.exp(-T)),
        edge=3 / (1 + T),
        fixed=3 / (1 + T),
        count=6,
        given=2 / (1 + T),
        ruled=3 + T,
    )


def test_patankar_schemes_keep_the_amount():
    growing = compartment("V", 2, False), rate_rule("V", "V"), species("A", 3, "V")
    text = sbml(*growing, species("B", 0), reaction("R", "A -> B", "A"))
    y = solve({"sbml": text}, "MPRK22(1)", steps=3, t_end=3).to_pandas()
    np.testing.assert_allclose(y["A"] * y["V"] + y["B"], 6, rtol=1e-14)


@pytest.mark.parametrize("target", ["V", "size"])
def test_an_event_that_resizes_keeps_amounts(target):
    check(
        *([parameter("size", 2), rule("V", "size")] if target == "size" else []),
        *(species(name, 3, "V") for name in ("A", "set", "ruled", "both")),
        *(rate_rule("ruled", 1), rate_rule("both", 1)),
        event("time >= 1", {target: 4, "set": 5, "both": 5}),
        A=np.where(T < 1, 3, 1.5),
        set=np.where(T < 1, 3, 2.5),
        ruled=np.where(T < 1, 3 + T, 1 + T),
        both=np.where(T < 1, 3 + T, 1.5 + T),
    )


def test_a_delayed_concentration_fills_the_size_at_the_firing():
    doubled = event("time >= 1", {"A": "2 * A"}, delay=1)
    check(rate_rule("V", 2), species("A", 3, "V"), doubled, A=np.where(T < 2, 3, 9) / (1 + T))


def test_the_rate_of_a_concentration_includes_its_dilution():
    check(
        *(rate_rule("V", 2), species("A", 3, "V"), reaction("R", "-> A", 4)),
        *(species("edge", 3, "V", boundary=True), species("a"), species("b")),
        *(rule("a", "rateOf(A)"), rule("b", "rateOf(edge)")),
        a=-1 / (1 + T) ** 2,
        b=-3 / (1 + T) ** 2,
    )


def test_a_size_may_start_from_a_concentration_within_it():
    check(species("A", 3, "V"), initially("V", "2 * A"), rate_rule("V", 6), A=3 / (1 + T))


def test_a_stoichiometry_may_change():
    check(
        *(species(name, 0) for name in "ABC"),
        reaction("R", "-> n A + m B + C", 1),
        *(rule("n", "2 * time"), initially("m", 1), event("time >= 1", {"m": 3})),
        A=T**2,
        B=np.where(T < 1, T, 3 * T - 2),
        C=T,
    )


def test_an_override_is_pointed_to_the_amount():
    text = sbml(compartment("V", 2, False), rate_rule("V", 2), species("A", 3, "V"))
    with pytest.raises(InputError, match="Give 'A_amount'"):
        translated(text, species={"A": 1})
    y = solve({"sbml": text, "species": {"A_amount": 8}}, "MPE", steps=1, t_end=1)
    assert y.sel(species="A").values.tolist() == [4, 2]
