"""The right values for an SBML file: from the files beside it, or from libroadrunner."""

import re
from typing import NamedTuple

import libsbml
import numpy as np
import pandas as pd

END, POINTS = 100.0, 21
LONGEST_STEP = END / 2000
SHARE = 1e-4  # of a column's largest value
ZERO = 1e-149  # a Patankar stage leaves its guard, 1e-150, where the true value is 0


class Expected(NamedTuple):
    times: np.ndarray
    values: pd.DataFrame
    allowed: pd.DataFrame
    amounts: tuple = ()
    concentrations: tuple = ()
    """Other columns mean what their symbol means."""
    doubt: pd.DataFrame | None = None
    """How far the values move when their solver's tolerance does."""


def beside(path):
    """A case of the SBML Test Suite, or a model with a CSV file of its name; else None."""
    case = path.name.partition("-")[0]
    settings = path.with_name(f"{case}-settings.txt")
    if settings.exists():
        given = dict(re.findall(r"(\w+):[ \t]*(.*)", settings.read_text()))
        times, values = _table(path.with_name(f"{case}-results.csv"))
        allowed = float(given["absolute"]) + float(given["relative"]) * values.abs()
        kinds = (tuple(re.findall(r"\w+", given[key])) for key in ("amount", "concentration"))
        return Expected(times, values, allowed, *kinds)
    if path.with_suffix(".csv").exists():
        times, values = _table(path.with_suffix(".csv"))
        return Expected(times, values, _share_of_largest(values))
    return None


def is_in_point(species):
    """Whether its compartment has no size. In Level 3, one without dimensions may have one."""
    model = species.getModel()
    compartment = model.getCompartment(name := species.getCompartment())
    is_set = compartment.isSetSize() or model.getInitialAssignment(name) or model.getRule(name)
    has_size = model.getLevel() > 2 and is_set
    return compartment.getSpatialDimensionsAsDouble() == 0 and not has_size


def means_amount(species):
    """Whether its symbol stands for an amount, and not a concentration."""
    return species.getHasOnlySubstanceUnits() or is_in_point(species)


def _table(path):
    table = pd.read_csv(path, skipinitialspace=True).rename(columns=str.strip).astype(float)
    return table.iloc[:, 0].to_numpy(), table.iloc[:, 1:]


def _share_of_largest(values):
    largest = values.abs().where(np.isfinite(values), 0).max()
    return pd.DataFrame(0.0, values.index, values.columns) + np.maximum(SHARE * largest, ZERO)


def stored(path):
    """What `solve_and_store` left there; None if libroadrunner failed."""
    with np.load(path) as saved:
        if "failure" in saved:
            return None
        values, looser = (
            pd.DataFrame(saved[key][:, 1:], columns=saved["names"][1:])
            for key in ("values", "looser")
        )
    times = np.linspace(0, END, POINTS)
    return Expected(times, values, _share_of_largest(values), doubt=(values - looser).abs())


def _node(kind, *children):
    node = libsbml.ASTNode(kind)
    for child in children:
        node.addChild(child.deepCopy())
    return node


def _children(node):
    return map(node.getChild, range(node.getNumChildren()))


def _reads_time(node):
    return node.getType() == libsbml.AST_NAME_TIME or any(map(_reads_time, _children(node)))


def _with_wide_instants(trigger):
    """libroadrunner steps over the instant of time == 5, so that is made to last for two steps."""
    kind = trigger.getType()
    if kind in (libsbml.AST_LOGICAL_AND, libsbml.AST_LOGICAL_OR):
        return _node(kind, *map(_with_wide_instants, _children(trigger)))
    if kind != libsbml.AST_RELATIONAL_EQ or not _reads_time(trigger.getChild(0)):
        return trigger.deepCopy()
    time, instant = _children(trigger)
    end = _node(libsbml.AST_PLUS, instant, libsbml.parseL3Formula(str(2 * LONGEST_STEP)))
    begun = _node(libsbml.AST_RELATIONAL_GEQ, time, instant)
    return _node(libsbml.AST_LOGICAL_AND, begun, _node(libsbml.AST_RELATIONAL_LT, time, end))


def has_instant_in_state(path):
    """Whether a trigger is of the form x == 5, which libroadrunner may step over."""
    document = libsbml.readSBMLFromFile(str(path))
    triggers = (event.getTrigger().getMath() for event in document.getModel().getListOfEvents())
    return any(
        t and t.getType() == libsbml.AST_RELATIONAL_EQ and not _reads_time(t) for t in triggers
    )


def solve_and_store(model_path, path):
    """Every species and every variable of a rate rule, at the two tightest tolerances that work."""
    np.savez(path, failure="no solution")  # stays if libroadrunner crashes or runs out of time
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    document = libsbml.readSBMLFromFile(str(model_path))
    model = document.getModel()
    columns = {r.getVariable(): r.getVariable() for r in model.getListOfRules() if r.isRate()}
    for species in model.getListOfSpecies():
        name = species.getId()
        columns[name] = name if means_amount(species) else f"[{name}]"
    for event in model.getListOfEvents():
        if (trigger := event.getTrigger()).isSetMath():
            trigger.setMath(_with_wide_instants(trigger.getMath()))
    solves = []
    for rtol, atol in ((1e-8, 1e-14), (1e-10, 1e-18), (1e-12, 1e-22)):
        # A new one each time: after a reset, events at the start do not fire again.
        runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        runner.integrator.relative_tolerance = rtol
        runner.integrator.absolute_tolerance = atol
        runner.integrator.maximum_num_steps = 200_000
        runner.integrator.maximum_time_step = LONGEST_STEP  # or it steps over short pulses
        try:
            solves.append(np.array(runner.simulate(0, END, POINTS, ["time", *columns.values()])))
        except RuntimeError:
            continue
        np.savez(path, names=["time", *columns], values=solves[-1], looser=solves[-2:][0])
