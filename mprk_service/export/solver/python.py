"""The spelling of a solver in NumPy. All cells that have not finished are one group."""

from mprk_service.export.language import Frame
from mprk_service.export.python import Python
from mprk_service.export.solver.spelling import Layout, SolverSpelling

_DEFINITIONS = """
def {name}_solve(t, t_end, rtol, atol, parameters, y, dt, status):
    for array, kind in ((y, "float64"), (dt, "float64"), (status, "int")):
        if not isinstance(array, np.ndarray) or not array.dtype.name.startswith(kind):
            raise TypeError("y, dt and status change in place: give arrays of float64 and of int")
    if len(y) != N_SPECIES or len(parameters) != N_PARAMETERS:
        raise ValueError(f"{{N_SPECIES}} species and {{N_PARAMETERS}} parameters are needed")
    if not dt.shape == status.shape == y.shape[1:]:
        raise ValueError("dt and status need one value for each cell")
    w = np.zeros((SLOTS, dt.size))
    given = {{AT_T: [t], AT_T_END: [t_end], AT_RTOL: [float(rtol)], AT_NEXT_DT: [dt], AT_Y: y}}
    given[AT_ATOL] = np.broadcast_to(atol, N_SPECIES)
    for start, values in (*given.items(), (AT_PARAMETERS, parameters)):
        for slot, value in enumerate(values, start):
            w[slot] = np.broadcast_to(value, dt.shape).ravel()
    results, cells = np.empty((LASTING, dt.size)), np.arange(dt.size)
    with np.errstate(all="ignore"):
        start_cell(w)
        while len(cells):
            {step}(w)
            active = w[AT_ACTIVE] > 0
            if not active.all():
                results[:, cells[~active]] = w[:LASTING, ~active]
                w, cells = np.ascontiguousarray(w[:, active]), cells[active]
    y[...] = results[AT_Y : AT_Y + N_SPECIES].reshape(y.shape)
    dt[...] = results[AT_NEXT_DT].reshape(dt.shape)
    status[...] = results[AT_STATUS].reshape(dt.shape)
    return int(np.count_nonzero(status))
"""


class PythonSolver(Python, SolverSpelling):
    def part(self, start: int) -> str:
        return f"w[{start}:]"

    def usage(self, name: str) -> list[str]:
        return [
            f"  parameters, y = {name}_defaults()",
            f"  failed = {name}_solve(t, t_end, rtol, atol, parameters, y, dt, status)",
            "",
            "y is an array of float64, with the species along its first axis. Further axes are "
            "cells. dt (float64) and status (int) are arrays over the cells. Each parameter is one "
            "number, or one for each cell.",
        ]

    def frame(self, name: str, layout: Layout) -> Frame:
        step = "(try_step if rtol > 0 else equal_step)" if layout.adaptive else "equal_step"
        declarations = [f"{key} = {value}" for key, value in layout.numbers.items()]
        return Frame(declarations, [_DEFINITIONS.format(name=name, step=step)])
