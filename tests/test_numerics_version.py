"""A change to what runs give must raise NUMERICS_VERSION, or old runs would be reused as new ones.

After raising it, `python -m tests.test_numerics_version` records what the runs give now.
"""

import json

import numpy as np
import pytest

from mprk_service.diagnostics.notes import from_attributes
from mprk_service.frontend.library.catalogue import library
from mprk_service.integration.ensemble import compiled
from mprk_service.numerics import NUMERICS_VERSION
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.study.digest import digest
from tests.helpers import DATA, FORCED, KEEPING, MEMBERS, RIVALS, compute

RECORD = DATA / "numerics.json"
ROUND_OFF = {"rtol": 1e-7, "atol": 1e-10}  # references differ by so much between machines
OF_THE_REFERENCE = ("reference_error",)  # it is round-off itself
DOSED = FORCED | {
    "name": "dosed",
    "tables": {"rain": {"x": [0, 0.3, 1], "y": [1, 2, 1]}},
    "flows": {"-> a": "rain(t)", "a -> b": "3 * a * b", "b ->": "b + 0.1"},
    "signed": ["b"],
    "events": [{"at": 0.45, "add": {"a": 1}}, {"when": "b > 1", "set": {"b": 0.2}}],
    "outputs": {"peak": "max(a)", "area": "integral(b)", "then": "at(a, 0.7)"},
}
SCHEMES = [*MEMBERS, *RIVALS, *KEEPING, "RK3I(1, 1/2)", "RK3II(1/2)", "RODAS3", "RODAS4"]
MEASURED = {"schemes": ["MPRK22(1)"], "analyses": ["species"], "save": {"times": [0.6]}}
PROBES = {
    "schemes": {"problems": ["linear"], "schemes": SCHEMES, "steps": 6},
    "fixed": {"problems": [DOSED], "steps": [7, 14]} | MEASURED,
    "adaptive": {"problems": [DOSED], "rtol": 1e-2} | MEASURED,
    "stiff": {"problems": ["robertson"], "schemes": ["RODAS4mp", "MPRK43II(1/2)"], "rtol": 1e-2},
    "stability": {"problems": "linear", "schemes": "MPRK22(1)", "dt": 1, "analyses": "stability"},
}


def measured(study):
    result = compute(study).drop_vars(OF_THE_REFERENCE)
    notes = sorted(note.kind for note in from_attributes(result.attrs)[0])
    return {"notes": notes} | {name: x.values.ravel().tolist() for name, x in result.items()}


def library_digests():
    forms = {name: form | {"description": ""} for name, form in library().items()}
    return {name: digest(json.dumps(form)).hex() for name, form in forms.items()}


def test_the_library_is_as_it_was():
    """A checkpoint knows these problems only by their names."""
    assert library_digests() == json.loads(RECORD.read_bytes())["library"], __doc__


def test_every_family_is_probed():
    assert {scheme.partition("(")[0] for scheme in SCHEMES} == FAMILIES.keys()


@pytest.mark.parametrize("probe", PROBES)
def test_runs_give_what_they_gave_under_this_version(probe):
    compiled.cache_clear()  # other tests leave tapes there, which count other operations
    record, found = json.loads(RECORD.read_bytes()), measured(PROBES[probe])
    assert record["version"] == NUMERICS_VERSION, __doc__
    assert found.pop("notes") == record[probe].pop("notes"), __doc__
    for name, values in record[probe].items():
        np.testing.assert_allclose(found[name], values, err_msg=f"{name}. {__doc__}", **ROUND_OFF)


if __name__ == "__main__":
    old = json.loads(RECORD.read_bytes()) if RECORD.exists() else {}
    kept = old if old.get("version") == NUMERICS_VERSION else {}  # so only new probes are added
    new = {"version": NUMERICS_VERSION, "library": library_digests() | kept.get("library", {})}
    new |= {probe: kept.get(probe) or measured(study) for probe, study in PROBES.items()}
    RECORD.write_text(json.dumps(new) + "\n")
