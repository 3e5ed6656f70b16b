"""A sweep of MPRK43I on one problem, ready for the kernel and for its peers."""

import numpy as np

from benchmarks.measure import grid
from mprk_service.integration.ensemble import Ensemble, compiled
from mprk_service.integration.fixed.metrics_run import metrics_program, run_fixed
from mprk_service.references.reference import compute_references
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Method
from mprk_service.study.study import load_study

_ORDER = ("a21", "a31", "a32", "b1", "b2", "b3", "s1", "s2", "1/p", "1/q")


class Sweep:
    def __init__(self, problem, runs, steps):
        study = load_study({"problems": [problem], "schemes": grid(runs), "steps": steps})
        (entry,), (self.stepping,) = study.problems.entries, study.step_axis.steppings
        self.runs, self.steps, self.problem = runs, steps, entry.problem
        members, parameters = study.schemes.entries[0].grid.points(0, runs), entry.parameters(0, 1)
        self.ensemble = Ensemble(self.problem, parameters, Method(FAMILIES["MPRK43I"], 3), members)
        (references,) = compute_references(self.problem, parameters, [self.stepping])
        self._sampler = references.sampler(self.problem, parameters, self.stepping)
        self.reference = np.ascontiguousarray(self._sampler(np.arange(steps + 1))[:, 0].T)
        self.dts = self.stepping.sizes(self.problem, np.arange(steps))
        self.y0 = self.ensemble.start["y"][:, 0]
        self.coefficients = np.array([self.ensemble.start[name] for name in _ORDER])

        compiled(metrics_program, self.problem, self.ensemble.method, None).speed_up()

    def run(self):
        """The product's own path, from coefficients to finished metrics."""
        return run_fixed(self.ensemble, self.stepping, self._sampler).metrics

    def check(self, name, sums, *, pivoted=False):
        """A peer's sums for the first runs: (state, squares, variations, gaps, least, drift)."""
        n, reference, ours = len(self.y0), self.reference, self.run()
        y, squares, variation = sums[:, :n], sums[:, n : 2 * n], sums[:, 2 * n : 3 * n]
        excess = variation - np.abs(np.diff(reference, axis=0)).sum(axis=0)
        end = np.maximum(reference[-1], 1e-12 * reference[-1].max())
        theirs = {
            "error": (np.sqrt(squares / self.steps) / reference[1:].mean(axis=0)).mean(axis=1),
            "error_max": (sums[:, 3 * n : 4 * n] / reference.max(axis=0)).max(axis=1),
            "error_end": (np.abs(y - reference[-1]) / end).max(axis=1),
            "oscillation": (excess / reference.max(axis=0)).max(axis=1, initial=0),
            "min_value": sums[:, -2],
            "mass_drift": sums[:, -1] / self.y0.sum(),
        }
        # LU with subtraction is itself only good to about 1e-8 on a stiff problem.
        absolute = 1e-7 if pivoted else 1e-12
        for metric, values in theirs.items():
            np.testing.assert_allclose(
                values, ours[metric][: len(sums)], 1e-6, absolute, err_msg=f"{name} {metric}"
            )
