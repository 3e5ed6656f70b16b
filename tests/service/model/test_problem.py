"""What a Problem keeps of its reactions and invariants."""

import numpy as np
import pytest

from mprk_service.frontend.library.catalogue import library
from mprk_service.study.study import load_study


def built(problem):
    if isinstance(problem, dict):
        problem = {"species": dict.fromkeys("ABC", 1), "t_span": [0, 1]} | problem
    entry = load_study({"problems": problem, "schemes": "MPE", "steps": 1}).problems.entries[0]
    return entry.problem, entry.parameters(0, 1)


def reactions_at(written, *state):
    problem, parameters = built(written)
    rates = problem.evaluate(problem.reaction_rates, 0.0, parameters, np.array(state)[:, None])
    return {problem.reaction_name(i): rate for i, (rate,) in enumerate(rates)}


def test_a_net_rate_is_kept_as_two_one_way_reactions():
    reactions = {"2 A + B <-> C": "3*A^2*B - 5*C", "C ->": "C", "B -> B + 1/2 A": "B"}
    assert reactions_at({"reactions": reactions}, 2.0, 3.0, 7.0) == {
        "2 A + B -> C": 36,
        "C -> 2 A + B": 35,
        "C ->": 7,
        "-> 0.5 A": 3,
    }


def test_equations_are_kept_as_reactions():
    equations = {"A": "-2*A*B", "B": "2*A*B - B", "C": "3*B"}
    assert reactions_at({"equations": equations}, 2.0, 3.0, 7.0) == {"A -> B": 12, "B -> 3 C": 3}


@pytest.mark.parametrize("name", library())
def test_the_reactions_and_the_flows_are_the_same_system(name):
    problem, parameters = built(name)
    y = np.random.default_rng(0).random((len(problem.species), 3))
    rates = problem.evaluate(problem.reaction_rates, 0.5, parameters, y)
    slope = np.zeros_like(y)
    for change, rate in zip(problem.stoichiometry, rates, strict=True):
        for species, number in change.items():
            slope[species] += float(number) * rate
    gain, loss = problem.balance(problem.evaluate(problem.rates, 0.5, parameters, y))
    assert (rates >= 0).all()
    assert (np.abs(slope - (gain - loss)) <= 1e-14 * (gain + loss)).all()


def coefficients(written):
    problem, parameters = built(written)
    return [
        dict(zip(species, problem.evaluate(routine, 0.0, parameters)[:, 0], strict=True))
        for species, routine in problem.invariant_terms
    ]


def test_invariants_give_their_coefficients_whether_found_or_declared():
    reaction = {"reactions": {"2 A + B -> C": "A"}}
    assert coefficients(reaction) == [{0: 1, 2: 2}, {1: 1, 2: 1}]
    declared = {"parameters": {"n": 4}, "invariants": ["n * (C + A / 2)"]}
    assert coefficients(reaction | declared) == [{0: 2, 2: 4}]
    assert coefficients({"flows": {"A -> B": "A"}}) == []
