"""One adaptive run, with every state recorded."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.adaptive.runs import AdaptiveRuns
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive


class AdaptivePath:
    """Its methods are those of `FixedPath`."""

    def __init__(self, run: Ensemble, stepping: Adaptive, times: Array) -> None:
        self._adaptive = AdaptiveRuns(replace(run, width=1), stepping, times)
        self.runs = self._adaptive.runs

    @property
    def status(self) -> Status:
        return Status(int(self.runs["status"][0, 0]))

    @property
    def attempts(self) -> float:
        return float(self.runs["steps"][0, 0] + self.runs["rejected"][0, 0])

    @property
    def done(self) -> bool:
        return not self._adaptive.go_on()

    def advance(self) -> tuple[Array, Array]:
        runs, n = self.runs, len(self.runs["y"])
        steps_before = runs["steps"][0, 0]
        rows = self._adaptive.advance(record=n + 2)  # y, t, steps
        rows = rows[np.diff(rows[:, -1], prepend=steps_before) > 0]
        if len(rows) and self.status is Status.OK:
            rows[-1, :n] = runs["y"][:, 0]  # after any events
        return rows[:, n], rows[:, :n]

    def parameters_at(self, t: Array) -> Array:
        return self._adaptive.events.parameters_at(t)

    def explain(self) -> Diagnostic | None:
        return self._adaptive.explain(0)
