"""Signed species, functions and swept coefficients, through the server and its workers."""

import jsonschema
import numpy as np

from mprk_service import Client
from tests.helpers import compute

BASIN = {
    "name": "basin",
    "parameters": {"TEMP": 288, "share": [0.7, 0.9]},
    "species": {"Det": 20, "NH4": 0, "NO3": 0, "O2": 30},
    "signed": ["O2"],
    "functions": {"q10(rate, factor)": "rate * factor^((TEMP - 283) / 10)"},
    "reactions": {"Det + 6.625 O2 -> share NH4 + (1 - share) NO3": "q10(0.08, 2) * Det"},
    "outputs": {"nitrate": "final(NO3)", "debt": "min(O2)"},
    "t_span": [0, 100],
}


def test_the_server_gives_the_closed_form(server):
    study = {"problems": [BASIN], "schemes": ["RODAS4mp"], "rtol": 1e-8}
    jsonschema.validate(study, server.http.get("/study.schema.json").json())
    result = Client(server.url).submit(study).result()
    used = 20 * (1 - np.exp(-8 * np.sqrt(2)))
    np.testing.assert_allclose(result.output_nitrate.squeeze(), [0.3 * used, 0.1 * used], 1e-8)
    np.testing.assert_allclose(result.output_debt, 30 - 6.625 * used, 1e-8)
    np.testing.assert_array_equal(result.error, compute(study).error)
