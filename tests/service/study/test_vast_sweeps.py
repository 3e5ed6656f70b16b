"""A sweep is checked in pieces. What is wrong in its last variant is found all the same."""

import pytest

from mprk_service import InputError
from mprk_service.study.study import load_study

DOSE = {"at": 0, "add": {"A": 1}}


def swept(variants, last, **more):
    """k rises from 1/2 to `last`."""
    problem = {
        "name": "decay",
        "parameters": {"k": {"linspace": [0.5, last, variants]}, "gap": 0.1},
        "species": {"A": 1},
        "flows": {"A ->": "k * A"},
        "t_span": [0, 1],
    }
    return {"problems": [problem | more], "schemes": "MPE", "steps": 1}


@pytest.mark.parametrize("variants", [3, 300, 10**6])
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (
            {"outputs": {f"o{i}": f"at(A, k * {i} / 20)" for i in range(1, 21)}},
            "outputs.o20: .* outside the time span",
        ),
        ({"events": [DOSE | {"every": "1e-4 + 1e5 * (1 - k)"}]}, "every: must be finite and above"),
        ({"events": [DOSE | {"every": "max(1e-9, 1e-4 - 1e4 * (k - 1))"}]}, "MPRK_MAX_EVENTS"),
        (
            {"events": [DOSE | {"every": "gap", "set": {"gap": "0.1 + 1e7 * (1 - k)"}}]},
            "every: must stay finite and above",
        ),
        ({"species": {"A": "1 - k"}}, "initial value is -"),
    ],
    ids=["output", "interval", "count", "moving interval", "start"],
)
def test_the_last_variant_is_checked(variants, more, cause):
    assert load_study(swept(variants, 1, **more)).runs == variants
    with pytest.raises(InputError, match=cause):
        load_study(swept(variants, 1 + 1e-7, **more))


def test_doses_are_counted_and_not_listed():
    """As a list, these 10^11 would not fit into any memory."""
    assert load_study(swept(10**6, 1, events=[DOSE | {"every": "k / 40000"}])).runs == 10**6
