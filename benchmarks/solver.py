"""Exported solvers: their speed beside MICM's at equal error, and the time to compile them.

Name a mechanism of mass action as the argument, such as KPP's saprc99.def. Without one, a random
mechanism of that size is used. All times are processor times, and builds use -O3 -march=native.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.export import compiler_seconds
from benchmarks.measure import medians, show
from mprk_service.export.source import export, read_run
from tests.exported import load_solver

CELLS, ALONE, SECONDS = 512, 32, 900.0
"""One call advances the cells by so many seconds. So many are also solved one at a time."""
ATOL, FLOOR = 1.0, 1e3  # molecules in a cm^3; no error is relative to less than FLOOR
RTOLS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
ERRORS = 1e-4, 1e-5, 1e-6


def mechanism(species, reactions):
    """Like those of global models: a few radicals attack all compounds, which break into smaller
    ones of their own family and give radicals back."""
    random, radicals, written = np.random.default_rng(1), 12, {}
    while len(written) < reactions:
        i = radicals + len(written) % (species - radicals)
        attacker, freed = random.choice(radicals, 2, replace=False)
        first, second = (max(i - k, radicals - 1) for k in 1 + random.choice(15, 2, replace=False))
        constant = f"{10 ** random.uniform(-14, -11):.3} * exp(-{random.integers(500)} / TEMP)"
        equation = f"s{i} + s{attacker} -> 0.7 s{first} + 0.4 s{second} + s{freed}"
        written[equation] = f"{constant} * s{i} * s{attacker}"
    start = {f"s{i}": 1e7 if i < radicals else 1e9 for i in range(species)}
    return {"parameters": {"TEMP": 300}, "species": start, "reactions": written}


def built(problem, ending, folder, title, at_most):
    """The run and its solver. Shows how long that took."""
    start, path = time.process_time(), folder / f"{title.split()[0]}.{ending}"
    run = read_run(problem, "RODAS4mp", {})
    path.write_text(export(run, ending, solver=True))
    exporting, before = time.process_time() - start, compiler_seconds()
    solve = load_solver(path, "-O3", "-march=native", "-ffp-contract=fast")
    show(f"{title}, .{ending}: reading and exporting", exporting, "s")
    show(f"{title}, .{ending}: compiling", compiler_seconds() - before, "s", at_most=at_most)
    return run.ensemble, solve


def timed(work):
    start = time.process_time()
    work()
    return time.process_time() - start


class Ours:
    def __init__(self, solve, t, parameters, y, *, alone=False):
        self._solve, self._t = solve, t
        parts = [[cell] for cell in range(ALONE)] if alone else [slice(None)]
        self._calls = [(parameters[:, at].copy(), y[:, at].copy()) for at in parts]

    def __call__(self, rtol, atol=ATOL):
        """The seconds for each cell, and the states."""
        seconds, states = 0, []
        for parameters, start in self._calls:
            y, dt = start.copy(), np.zeros(start.shape[1])
            status, times = np.zeros(len(dt), np.intc), (self._t, self._t + SECONDS)
            arguments = *times, rtol, np.full(len(y), atol), parameters, y, dt, status
            seconds += timed(lambda arguments=arguments: self._solve(*arguments))
            assert not status.any()
            states.append(y)
        return seconds / sum(y.shape[1] for y in states), np.hstack(states)


class Micm:
    """Its vectorised Rosenbrock solver. The rate constants are given, as they are at the time t."""

    def __init__(self, problem, t, parameters, y):
        import musica
        import musica.mechanism_configuration as config

        def rates(state):
            return problem.evaluate(problem.reaction_rates, t, parameters, state)

        ones = np.ones((len(y), 1))
        constants = rates(ones)
        doubled = [rates(ones + unit[:, None])[:, 0] for unit in np.eye(len(y))]
        used = np.flatnonzero(constants[:, 0])
        orders = np.log2(np.array(doubled)[:, used] / constants[used, 0]).round().astype(int)
        species = [config.Species(name=name) for name in problem.species]
        gas, reactions = config.Phase(name="gas", species=species), []
        for r, order in zip(used, orders.T, strict=True):
            made = order + [float(problem.stoichiometry[r].get(i, 0)) for i in range(len(y))]
            reactants = [species[i] for i in np.repeat(np.arange(len(y)), order)]
            products = [(species[i], made[i]) for i in np.flatnonzero(made)]
            reactions.append(
                config.UserDefined(f"r{r}", reactants=reactants, products=products, gas_phase=gas)
            )
        self._solver = musica.MICM(
            mechanism=config.Mechanism(
                name="m", species=species, phases=[gas], reactions=reactions
            ),
            solver_type=musica.SolverType.rosenbrock,
        )
        self._constants = {f"USER.r{r}": constants[r].tolist() for r in used}
        self._start = dict(zip(problem.species, y.tolist(), strict=True))

    def __call__(self, rtol):
        from musica.micm.solver_parameters import RosenbrockSolverParameters

        atol = [ATOL] * len(self._start)
        self._solver.set_solver_parameters(
            RosenbrockSolverParameters(rtol, atol, max_number_of_steps=100_000)
        )
        state = self._solver.create_state(CELLS)
        state.set_conditions([300.0] * CELLS, [1e5] * CELLS)
        state.set_user_defined_rate_parameters(self._constants)
        state.set_concentrations(self._start)
        seconds = timed(lambda: self._solver.solve(state, SECONDS))
        found = state.get_concentrations()
        return seconds / CELLS, np.array([found[name] for name in self._start])


def error(y, reference):
    """Each cell's worst relative error, as the root mean square over the cells."""
    reference = reference[:, : y.shape[1]]
    worst = (np.abs(y - reference) / np.maximum(reference, FLOOR)).max(axis=0)
    return np.sqrt(np.mean(worst**2))


def seconds_at_errors(solvers, references):
    """For each solver and each of ERRORS, interpolated between the RTOLS, at which they take turns.

    One that is more exact than needed even at the loosest tolerance is charged the time of that.
    """
    curves = [[] for _ in solvers]
    for rtol in reversed(RTOLS):
        rounds = [[solver(rtol) for solver in solvers] for _ in range(3)]
        for curve, reference, *calls in zip(curves, references, *rounds, strict=True):
            curve.append((error(calls[0][1], reference), np.median([call[0] for call in calls])))
    return [np.exp(np.interp(np.log(ERRORS), *np.log(curve).T, left=np.nan)) for curve in curves]


def compare(problem, title, folder):
    run, in_c = built(problem, "c", folder, title, 60)
    _, in_fortran = built(problem, "f90", folder, title, 60)
    random, (t, _) = np.random.default_rng(1), run.problem.t_span
    parameters = np.tile(run.parameters, CELLS)
    parameters[run.problem.parameters.index("TEMP")] = random.uniform(270, 310, CELLS)
    y = run.start["y"] * 10 ** random.uniform(-1, 1, CELLS)
    # A first call fills the radicals. The measured one lies around the start time, which is noon in
    # KPP's mechanisms, so that the sun stands nearly still, as MICM assumes.
    y = Ours(in_c, t - 1.5 * SECONDS, parameters, y)(1e-3)[1]
    y *= random.uniform(0.9, 1.1, y.shape)  # as transport would
    given = t - 0.5 * SECONDS, parameters, y
    ours, micm = Ours(in_c, *given), Micm(run.problem, t, parameters, y)
    reference, frozen = ours(1e-8, 1e-3)[1], micm(1e-8)[1]
    show("gap between the two, with the sun moving for ours", error(frozen, reference))

    solvers = micm, ours, Ours(in_c, *given, alone=True)
    theirs, together, alone = seconds_at_errors(solvers, (frozen, reference, reference))
    for what, own, target in ((f"{CELLS} cells", together, 3), ("one cell in a call", alone, 1)):
        for level, ratio in zip(ERRORS, theirs / own, strict=True):
            show(f"{what}, error {level:g}: speed over MICM's", ratio, "x", at_least=target)
    both = {"c": ours, "f90": Ours(in_fortran, *given)}
    seconds = medians({key: lambda s=solver: s(1e-3)[0] for key, solver in both.items()}, 3)
    show("Fortran's time over C's", seconds["f90"] / seconds["c"], "x", at_most=1.2)


def large(folder):
    for ending in ("c", "f90"):
        run, solve = built(mechanism(300, 900), ending, folder, "300 species", 300)
        given = 0.0, np.tile(run.parameters, 16), np.tile(run.start["y"], 16)
        show(
            f"300 species, .{ending}: a call for each cell",
            1e3 * Ours(solve, *given)(1e-3)[0],
            "ms",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for file in sys.argv[1:]:
            compare(file, Path(file).stem, Path(name))
        if not sys.argv[1:]:
            compare(mechanism(74, 211), "74 species", Path(name))
        large(Path(name))
