"""Differential evolution over a family's ranges. Each generation is one ordinary study.

A survey of feasible members comes first, and its best ones are the first population. Infeasible
members and those that were tried before cost no runs.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr
from scipy.optimize import Bounds, differential_evolution

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import ServiceError
from mprk_service.study.ranges import Range, sobol_points
from mprk_service.study.study import Study
from mprk_service.tuning.request import BASELINE, CANDIDATES, Request
from mprk_service.tuning.scores import FAILING, UNMET, Scores

Report: TypeAlias = Callable[[int, int, str], None]
Compute: TypeAlias = Callable[[Study, Report], xr.Dataset]
"""Runs a study, and reports on it meanwhile."""
_SETTLED = 5e-4
"""The search ends once the population's errors spread relatively by less."""
_INFEASIBLE = 1e12
"""The objective of an infeasible member, above all penalties."""
_GAIN_TO_ANNOUNCE = 0.01
"""A new best member is reported if its error is smaller by this share."""


class Search:
    """One search. `compute` runs each generation, and `report` gets (runs done, total, news)."""

    def __init__(self, request: Request, compute: Compute, report: Report) -> None:
        self._request, self._compute, self._report = request, compute, report
        dimensions = len(request.ranges)
        self._population, self._most_generations = 16 + 8 * dimensions, 20 + 15 * dimensions
        self._objectives: dict[tuple[float, ...], float] = {}
        self._to_try = request.survey + self._population * self._most_generations
        self._announced, self._nearest = np.inf, ""
        self.runs = self.generations = 0
        self.settled = False

    @property
    def members(self) -> int:
        """How many members were tried."""
        return len(self._objectives)

    def best(self) -> Array:
        """Does the search, and gives the parameters of the best member."""
        request, dimensions = self._request, len(self._request.ranges)
        count = max(CANDIDATES, request.survey)
        points = np.array(sobol_points([Range(0, 1, False)] * dimensions, count, request.seed))
        survey = points[:, request.family.tableau(request.members(points))[1]][:, : request.survey]
        if not survey.size:
            request.entry.refuse(f"none of {count:,} members within these ranges is feasible.")
        leaders = survey[:, np.argsort(self._objective(survey), kind="stable")]
        self.settled = differential_evolution(
            self._objective,  # type: ignore[arg-type]  # the stubs lack `vectorized`
            Bounds(np.zeros(dimensions), np.ones(dimensions)),
            init=np.hstack([leaders, points[:, ::-1]]).T[: self._population],
            strategy="randtobest1bin",
            maxiter=self._most_generations,
            recombination=0.9,
            tol=0,
            atol=_SETTLED,
            rng=request.seed,
            polish=False,
            vectorized=True,
            updating="deferred",
        ).success
        winner = min(self._objectives, key=self._objectives.__getitem__)
        if self._objectives[winner] > UNMET / 2:
            request.top["require"].refuse(
                f"none of the {self.members:,} members that were tried meets it. "
                f"{request.label(np.array(winner))} came nearest, with {self._nearest}."
            )
        return np.array(winner)

    def _objective(self, fractions: Array) -> Array:
        members = self._request.members(fractions)
        keys = list(map(tuple, members.T.tolist()))
        feasible = self._request.family.tableau(members)[1]
        new = [
            k for k, fits in zip(keys, feasible, strict=True) if fits and k not in self._objectives
        ]
        if new:
            self._run(list(dict.fromkeys(new)))
        return np.array([self._objectives.get(key, _INFEASIBLE) for key in keys])

    def _run(self, members: list[tuple[float, ...]]) -> None:
        request, before = self._request, self.runs
        study = request.generation(np.array(members).T)
        most = (self._to_try + self._most_generations + 1) * study.runs // study.schemes.size
        result = self._compute(study, lambda done, _, text: self._report(before + done, most, text))
        self.runs, self.generations = before + study.runs, self.generations + 1
        scores = Scores.of(result.isel(problem=request.problems.seen))
        if not len(scores.errors):
            cause = result.attrs.get("message", "")
            raise ServiceError(
                f"there is no error to tune on: no run has one to trust. {cause}".strip()
            )
        labels = result["scheme"].values.tolist()
        objectives = scores.objectives(request.conditions)[: len(members)]
        best = int(objectives.argmin())
        if objectives[best] < min(self._objectives.values(), default=np.inf):
            required = (condition.column for condition in request.conditions)
            self._nearest = ", ".join(f"{c} = {scores.columns[c][best]:.4g}" for c in required)
        self._objectives |= zip(members, objectives.tolist(), strict=True)
        if objectives[best] < min(self._announced - _GAIN_TO_ANNOUNCE, FAILING / 2):
            self._announced = objectives[best]
            ratio = scores.ratio(best, labels.index(BASELINE))
            news = f"{labels[best]} has {ratio:#.3g} times the error of {BASELINE}."
            self._report(self.runs, most, f"Generation {self.generations}: {news}")
