import numpy as np
import pytest

import mprk_service as mprk
from mprk_service.study.study import load_study

BASE = {"problems": "linear", "steps": 1}


def labels(schemes):
    study = load_study(BASE | {"schemes": schemes})
    return study.schemes.labels(0, study.schemes.size)


@pytest.mark.parametrize("seed", range(20))
def test_each_member_stays_where_it_first_appears(seed):
    random, schemes, expected = np.random.default_rng(seed), [], []
    for _ in range(12):
        family = random.choice(["MPRK43I", "MPRK43Incs"])
        alphas, betas = (
            random.permutation(axis)[: random.choice([1, 1, 1, 2, 3])].tolist()
            for axis in ([1.25, 1.5, 1.75], [0.5, 0.55, 0.6])
        )
        members = [f"{family}({alpha}, {beta})" for alpha in alphas for beta in betas]
        grid = {"family": family, "alpha": alphas, "beta": betas}
        schemes += [members[0] if len(members) == 1 else grid, "MPE"]
        expected += [*members, "MPE"]
    assert labels(schemes) == list(dict.fromkeys(expected))


def test_plain_numbers_mean_what_expressions_do():
    spellings = ["MPRK43I(1,2/3)", "mprk43i((1), (2)/(3))", "MPRK43I( 1.0 , 4/6 )"]
    mapping = {"family": "MPRK43I", "alpha": 1, "beta": 2 / 3}
    assert labels([*spellings, mapping]) == [f"MPRK43I(1, {2 / 3})"]


def test_an_infeasible_member_among_many_is_named():
    schemes = [f"MPRK22({1 + i / 100})" for i in range(300)]
    schemes[123] = "MPRK22(0.25)"
    with pytest.raises(mprk.InputError) as refusal:
        labels(schemes)
    assert [fault.field for fault in refusal.value.faults] == ["schemes[123]"]
