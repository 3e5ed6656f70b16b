"""One adaptive run, with every state recorded."""

from dataclasses import replace

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.adaptive.runs import AdaptiveRuns
from mprk_service.integration.ensemble import Ensemble, rows_at_once
from mprk_service.integration.history import ParameterHistory, record_steps
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive


class AdaptivePath:
    """Its methods are those of `FixedPath`."""

    def __init__(self, run: Ensemble, stepping: Adaptive, times: Array) -> None:
        self._adaptive = AdaptiveRuns(replace(run, width=1), stepping, times)
        self.runs = self._adaptive.runs
        self._history = ParameterHistory(self.runs["parameters"][:, 0])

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
        runs = self.runs
        t, y, parameters = record_steps(runs, rows_at_once(self._adaptive.kernel))
        self._adaptive.finish_passes()
        if len(t) and self.status is Status.OK:  # after any events that Python has carried out
            y[-1], parameters[-1] = runs["y"][:, 0], runs["parameters"][:, 0]
        self._history.note(t, parameters)
        return t, y

    def parameters_at(self, t: Array) -> Array:
        return self._history.at(t)

    def explain(self) -> Diagnostic | None:
        return self._adaptive.explain(0)
