"""Reactions and equations, and the flows, masses and invariants that follow from them."""

import json

import numpy as np
import pytest

from tests.helpers import DATA, assert_same_bits, compute, path_of

EXPECTED = json.loads((DATA / "reactions.json").read_text())


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["problem"]["name"])
def test_runs_match_400_digit_arithmetic(case):
    result = compute(problems=[case["problem"]], schemes=list(case["runs"]), **case["stepping"])
    for i, (scheme, expected) in enumerate(case["runs"].items()):
        y_end = path_of(case["problem"], scheme, **case["stepping"]).y[-1]
        np.testing.assert_allclose(y_end, expected["y_end"], 1e-8, 1e-12 * y_end.max())
        np.testing.assert_allclose(result.error.isel(scheme=i), expected["error"], 1e-4, 1e-7)


def test_pasted_equations_give_the_bits_of_their_flows():
    sir = {"parameters": {"beta": 2.3, "gamma": 0.7}, "t_span": [0, 20]}
    sir |= {"species": {"S": 0.99, "I": 0.01, "R": 0}}
    flows = {"S -> I": "beta * S * I", "I -> R": "gamma * I"}
    equations = {"dS/dt": "-beta*S*I", "I'": "beta*S*I - gamma*I", "R": "gamma*I"}
    first, second = (
        compute(problems=[sir | form], schemes="MPRK43II(1/2)", steps=[8, 16])
        for form in ({"flows": flows}, {"equations": equations})
    )
    assert_same_bits(first, second)
