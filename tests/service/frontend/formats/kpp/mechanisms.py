"""Small KPP mechanisms, and what they are read as."""

import numpy as np

from mprk_service.running.single_run import read_single_run

START = "#INLINE F90_INIT\n TEND = 2\n TEMP = 250\n#ENDINLINE\n"


def mechanism(equations="A = B : 1;", more="", start=START):
    """The equations begin in line 4. At the start A, B, D, M and W are 2, 3, 5, 7 and 11."""
    return (
        "#DEFVAR A = IGNORE; B = IGNORE; D = IGNORE; #DEFFIX M = IGNORE; W = IGNORE;\n"
        "#INITVALUES A = 2; B = 3; D = 5; M = 7; W = 11;\n"
        f"#EQUATIONS\n{equations}\n{more}\n{start}"
    )


def read(source, **overrides):
    """The ensemble of one run."""
    return read_single_run({"kpp": str(source), **overrides}, "MPE", steps=1).ensemble


def slopes(source, t=0.0, **overrides):
    """Each species' derivative at the initial values."""
    run = read(source, **overrides)
    problem = run.problem
    rates = problem.evaluate(problem.reaction_rates, t, run.parameters, run.start["y"])[:, 0]
    total = np.zeros(len(problem.species))
    for change, rate in zip(problem.stoichiometry, rates, strict=True):
        for species, number in change.items():
            total[species] += float(number) * rate
    return dict(zip(problem.species, total.tolist(), strict=True))


def values(source, **overrides):
    """The parameters and the initial values, by name."""
    run = read(source, **overrides)
    names = (*run.problem.parameters, *run.problem.species)
    return dict(zip(names, [*run.parameters[:, 0], *run.start["y"][:, 0]], strict=True))
