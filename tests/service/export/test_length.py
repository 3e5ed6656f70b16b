"""A step that is too long for a file is refused before it is recorded, and no other is."""

import pytest

from mprk_service.errors import InputError
from mprk_service.export import source
from mprk_service.export.outline import Call
from mprk_service.export.source import export, read_run


def all_to_all(n, **more):
    flows = {f"S{i} -> S{j}": f"S{i}" for i in range(n) for j in range(n) if i != j}
    return {"name": "dense", "species": {f"S{i}": 1 for i in range(n)}, "flows": flows} | more


@pytest.mark.parametrize("solver", [False, True])
@pytest.mark.parametrize("scheme", ["MPE", "RODAS4mp"])
def test_a_dense_solve_is_refused_unrecorded(monkeypatch, scheme, solver):
    run = read_run(all_to_all(12), scheme, {})
    monkeypatch.setenv("MPRK_MAX_EXPORT_OPERATIONS", "400")
    monkeypatch.setattr(source, "outline_of", None)
    monkeypatch.setattr(source, "Solver", None)
    with pytest.raises(InputError, match="MPRK_MAX_EXPORT_OPERATIONS"):
        export(run, "c", solver=solver)


@pytest.mark.parametrize("signed", [{}, {"signed": [f"S{i}" for i in range(1, 20)]}])
@pytest.mark.parametrize("scheme", ["MPE", "MPDeC(3)", "RODAS3", "RK3II(1/2)"])
def test_a_step_that_just_fits_is_exported(monkeypatch, scheme, signed):
    run, nodes = read_run(all_to_all(20, **signed), scheme, {}), []
    with monkeypatch.context() as patch:
        patch.setattr(source, "_check_length", nodes.extend)
        text = export(run, "c")
    routines = {node.what.routine for node in nodes if isinstance(node.what, Call)}
    length = sum(len(routine.code) for routine in routines)
    monkeypatch.setenv("MPRK_MAX_EXPORT_OPERATIONS", str(length))
    assert export(run, "c") == text
