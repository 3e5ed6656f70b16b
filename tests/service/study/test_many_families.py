from mprk_service.study.scheme_checks import verified
from mprk_service.study.study import load_study
from tests.helpers import SMALL


def euler(name, substeps):
    states = ["y", *(f"y{i}" for i in range(substeps))]
    lines = (f"stage({y}, R({y}) / {substeps}, {y})" for y in states)
    return {"name": name, "stages": dict(zip(states[1:], lines, strict=False))}


def test_few_long_families_are_verified_beforehand_and_the_rest_is_told():
    schemes = [euler(f"Long{i}", n) for i, n in enumerate((7, 10, 32, 7))] + [euler("Short", 6)]
    found = verified(load_study(SMALL | {"schemes": schemes}).schemes.entries)
    assert [(group.family, group.order) for group in found] == [
        ("Long0", 1),
        ("Long1", 1),
        ("Short", 1),
    ]
    assert found[-1].note.endswith("The orders of 2 more families will be in the result.")
