"""10,000 variants of a cell that grows and divides, against libroadrunner.

Each side takes the loosest rtol that keeps the final state of a sample within 1e-6 of
libroadrunner's own at 1e-12. libroadrunner is timed on that sample.
"""

import time

import numpy as np
import roadrunner

from benchmarks.measure import medians, show
from tests.helpers import compute
from tests.service.frontend.formats.sbml import files

VARIANTS, SAMPLE, ERROR, END = 10_000, 200, 1e-6, 100
START = {"mass": 1, "cyclin": 0.1, "kinase": 0.1}
FLOWS = {
    "-> mass": "growth * mass * (1 - mass / 10)",
    "-> cyclin": "0.2 * mass",
    "cyclin ->": "0.3 * cyclin",
    "-> kinase": "cyclin^2 / (1 + cyclin^2)",
    "kinase ->": "0.5 * kinase",
}
WHEN, DIVISION = "kinase > 0.9", {"mass": "mass / 2", "cyclin": "0.1", "kinase": "0.1"}


def growth_rates(count):
    return np.linspace(0.05, 0.15, count).tolist()


def ours(count, rtol, *, reference=False):
    """The final states as (variants, species): a whole study, from its text to its result."""
    problem = {
        "parameters": {"growth": growth_rates(count)},
        "species": START,
        "flows": FLOWS,
        "events": {"when": WHEN, "set": DIVISION},
        "outputs": {name: f"final({name})" for name in START},
        "t_span": [0, END],
    }
    result = compute(problems=problem, schemes="RODAS4mp", rtol=rtol, reference=reference)
    assert not result.attrs.get("message"), result.attrs["message"]
    return np.column_stack([result[f"output_{name}"].values.ravel() for name in START])


def peer():
    """The same function for libroadrunner, whose model is loaded once."""
    document = files.sbml(
        files.parameter("growth", 0.1),
        *(files.species(*pair) for pair in START.items()),
        *(files.reaction(f"R{i}", *flow) for i, flow in enumerate(FLOWS.items())),
        files.event(WHEN, DIVISION),
    )
    runner = roadrunner.RoadRunner(document)
    runner.timeCourseSelections = list(START)

    def one(growth):
        runner.reset()
        runner["growth"] = growth
        return runner.simulate(0, END, 2)[-1]

    def theirs(count, rtol):
        runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = rtol
        return np.array([one(growth) for growth in growth_rates(count)])

    return theirs


def loosest(side, right):
    for rtol in (10 ** -np.arange(5, 12, 1 / 3)).tolist():
        if np.abs(side(SAMPLE, rtol) / right - 1).max() <= ERROR:
            return rtol
    raise AssertionError(f"{side.__name__} never reaches {ERROR}")


def seconds_each(side, count, rtol, **more):
    start = time.process_time()
    side(count, rtol, **more)
    return (time.process_time() - start) / count


def main():
    theirs = peer()
    right = theirs(SAMPLE, 1e-12)
    our_rtol, their_rtol = loosest(ours, right), loosest(theirs, right)
    times = medians(
        {
            "libroadrunner": lambda: seconds_each(theirs, SAMPLE, their_rtol),
            "ours": lambda: seconds_each(ours, VARIANTS, our_rtol),
            "ours, with references": lambda: seconds_each(ours, VARIANTS, our_rtol, reference=True),
        },
        repeats=3,
    )
    show("our rtol", our_rtol)
    show("libroadrunner's rtol", their_rtol)
    for name, seconds in times.items():
        show(f"{name}: processor time for one variant", 1e3 * seconds, "ms")
    show("libroadrunner over ours", times["libroadrunner"] / times["ours"], "x", at_least=10)


if __name__ == "__main__":
    main()
