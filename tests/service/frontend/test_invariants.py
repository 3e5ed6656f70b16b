"""Found invariants are sums that a modeller recognises. A result names them, and the species."""

import csv
import io

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import linprog

from mprk_service import InputError, family_view, problem_view
from mprk_service.frontend.network.conservation import find_invariants
from mprk_service.results.names import name_at
from mprk_service.results.tables import csv_chunks
from tests.helpers import compute

ENZYME = {
    "name": "enzyme",
    "species": {"E": 1, "S": 10, "ES": 0, "P": 0},
    "reactions": {"E + S -> ES": "5 * E * S", "ES -> E + P": "ES"},
    "t_span": [0, 5],
}
TRACE = {
    "name": "trace",
    "species": {"A": 1, "B": 0, "X": 1e-9},
    "flows": {"A -> B": "0.1 * A", "X ->": "5 * X"},
    "t_span": [0, 1],
}


def one_run(problem, **more):
    return compute(problems=[problem], schemes=["MPRK22(1)"], **({"steps": 16} | more))


@pytest.mark.parametrize("seed", range(40))
def test_the_basis_is_non_negative_wherever_a_linear_program_finds_that_possible(seed):
    rng = np.random.default_rng(seed)
    changes = rng.choice([-2, -1, 0, 0, 0, 1], size=(4, 8))
    changes = changes[:, changes.any(axis=0)]
    found = find_invariants([{i: int(x) for i, x in enumerate(c) if x} for c in changes if c.any()])
    basis = np.array([[row.get(i, 0) for i in range(changes.shape[1])] for row in found])
    assert not (changes @ basis.T).any()
    assert np.linalg.matrix_rank(basis) == len(basis) == null_space(changes).shape[1]
    zeros, each = np.zeros(len(changes)), np.eye(changes.shape[1])
    in_some = [linprog(-e, A_eq=changes, b_eq=zeros, bounds=(0, 1)).fun < -1e-9 for e in each]
    possible = null_space(changes[:, in_some]).shape[1] if any(in_some) else 0
    assert (basis >= 0).all(axis=1).sum() == possible


def test_the_invariant_that_drifts_most_is_named():
    sums = {"enzyme": "E + ES", "substrate": "S + ES + P"}
    drifts = {
        name: one_run(ENZYME | {"invariants": [text]}).invariant_drift.item()
        for name, text in sums.items()
    }
    worst = max(drifts, key=drifts.get)
    assert name_at(one_run(ENZYME | {"invariants": sums}), "worst_invariant") == worst
    assert name_at(one_run(ENZYME), "worst_invariant") == sums[worst]


def test_a_result_tells_whose_masses_it_kept():
    given = ENZYME | {"name": "given", "masses": {"ES": 2}}
    result = compute(problems=[ENZYME, given, "linear"], schemes=["MPE"], steps=4)
    assert [name_at(result, "mass_kind", problem=i) for i in range(3)] == [
        "derived",
        "given",
        "sum",
    ]


@pytest.mark.parametrize("stepping", [{"steps": 16}, {"rtol": 1e-2, "atol": 1e-6}], ids=str)
def test_judge_leaves_out_a_negligible_species(stepping):
    def run(**judge):
        problem = TRACE | {"judge": judge}
        return compute(
            problems=[problem],
            schemes=["MPE" if "steps" in stepping else "MPRK22(1)"],
            analyses=["species"],
            **stepping,
        )

    every, named, floored = run(), run(species=["A", "B"]), run(floor=1e-4)
    terms = every.species_error.squeeze()
    assert name_at(every, "worst_species") == "X"
    assert every.worst_species_size < 1e-9
    assert every.worst_species_share < 1e-9
    assert every.error == pytest.approx(terms.mean().item())
    assert named.error == pytest.approx(terms.sel(species=["A", "B"]).mean().item())
    assert named.species_error.sel(species="X").isnull()
    shrunk = terms.sel(species="X") * every.worst_species_size.item() / 1e-4
    assert floored.species_error.sel(species="X") == pytest.approx(shrunk.item(), rel=1e-5)
    for judged in (named, floored):
        assert name_at(judged, "worst_species") == "B"
        assert judged.error_end < 0.1 * every.error_end


def test_species_of_several_problems_share_one_dimension():
    result = compute(
        problems=[ENZYME, TRACE],
        schemes=[{"family": "MPRK22", "alpha": [1, 0.1]}],
        steps=16,
        analyses="species",
    )
    assert list(result.species.values) == [*ENZYME["species"], *TRACE["species"]]
    assert result.species_error[:, 0, 0].notnull().values.tolist() == [
        [True] * 4 + [False] * 3,
        [False] * 4 + [True] * 3,
    ]
    rows = list(csv.DictReader(io.StringIO(b"".join(csv_chunks(result)).decode())))
    assert [row["worst_species"] for row in rows[2:]] == ["X", ""]
    assert float(rows[2]["species_error[X]"]) == result.species_error[1, 0, 0, -1]
    assert family_view(result, "MPRK22").species_error.dims == (
        "problem",
        "alpha",
        "steps",
        "species",
    )


def test_a_parameter_keeps_a_name_that_results_took_later():
    swept = TRACE | {"parameters": {"error_max": [1, 2]}}
    view = problem_view(one_run(swept), "trace")
    assert view.error_max.values.tolist() == [1, 2]
    assert view.result_error_max.notnull().all()
    own = {"name": "Mine", "parameters": {"error_max": 1}, "stages": {"new": "stage(y, R(y), y)"}}
    assert compute(problems=[TRACE], schemes=[own], steps=4).error_max.values.tolist() == [1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"judge": {"species": ["Y"]}}, r"judge.species\[0\]: 'Y' is not a species"),
        ({"judge": {"floor": -1}}, "judge.floor: must not be negative"),
        ({"judge": ["A"]}, "judge: must be a mapping"),
        ({"invariants": {"total": "A * B"}}, "invariants.total: must be linear"),
    ],
)
def test_faults_name_their_field(changes, words):
    with pytest.raises(InputError, match=words):
        one_run(TRACE | changes)
