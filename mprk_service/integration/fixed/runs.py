"""Take the steps of a fixed grid: with a multistep method's start, and cut where events fall."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.vector import where
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.integration.accumulators.accumulator import Accumulators
from mprk_service.integration.ensemble import NO_TIMES, Ensemble, compiled, pass_costs
from mprk_service.integration.events import EventQueue
from mprk_service.integration.stepping import Fixed, first_level_from, time_slack
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method

CUT_ROW = {"live": 1, "on_grid": 1}
"""Where steps may be cut, each row ends with these: whether to step, and whether the state after
the row is that of a time level."""


def unless_idle(v: Values, new: Values) -> Values:
    """The new values in the lanes that step, and the old ones in the others."""
    return {name: where(v["live"], value, v[name]) for name, value in new.items()}


def time_rows(stepping: Fixed, problem: Problem, levels: Indices) -> Array:
    """(t, dt) for the steps that start at these levels."""
    return np.stack([stepping.times(problem, levels), stepping.sizes(problem, levels)], axis=-1)


class FixedRuns(Runs):
    """All runs go through the time levels together. Steps also land on events and on `times`."""

    def __init__(
        self,
        program: Callable[[Problem, Method], Program],
        ensemble: Ensemble,
        stepping: Fixed,
        accumulators: Accumulators,
        kernel: Kernel | None = None,
        times: Array = NO_TIMES,
        priced: Callable[[Problem, Method], Program] | None = None,
    ) -> None:
        """The costs are those of the program `priced`, if that is given."""
        self._priced = priced
        problem, variants = ensemble.problem, ensemble.parameters.shape[1]
        self._program, self._ensemble, self._stepping = program, ensemble, stepping
        self.kernel = kernel or compiled(program, problem, ensemble.method, ensemble.width)
        super().__init__(self.kernel, len(ensemble), ensemble.start)
        schedule = Schedule(problem, ensemble.parameters, times)
        self.events, self._accumulators = EventQueue(schedule, ensemble.variant), accumulators
        self.events.fire_due(problem.t_span[0], self["parameters"], self["y"])
        self._times = np.append(times, np.inf)
        levels_after = first_level_from(stepping, problem, schedule.fixed_stops)
        self._cut_levels = np.unique(np.maximum(levels_after - 1, 0))
        self._starting_steps = np.full(variants, ensemble.method.depth)
        self._totals: dict[str, Array] = defaultdict(lambda: np.zeros(variants))

    @property
    def totals(self) -> dict[str, Array]:
        """Each run's steps and costs so far."""
        return {name: total[self._ensemble.variant] for name, total in self._totals.items()}

    def take(self, levels: Indices, table: Array, record: int = 0) -> Iterator[tuple[Array, Array]]:
        """The steps from these consecutive levels. `table` is (variants, levels, the row).

        Yields the times reached by a single run, with the first `record` values of its state.
        """
        first = 0
        for cut in [*np.flatnonzero(np.isin(levels, self._cut_levels)).tolist(), len(levels)]:
            if cut > first:
                recorded = self._steps(table[:, first:cut], np.ones(len(table), bool), record)
                reached = levels[first : first + len(recorded)] + 1 if record else levels[:0]
                yield self._stepping.times(self._ensemble.problem, reached), recorded
            if cut < len(levels):
                yield from self._cut_step(levels[cut], table[:, cut : cut + 1].copy())
            first = cut + 1

    def _cut_step(self, level: int, row: Array) -> Iterator[tuple[Array, Array]]:
        """The step from one level, in pieces that end at each variant's own stops."""
        ensemble, depth = self._ensemble, self._ensemble.method.depth
        start, end = self._stepping.times(ensemble.problem, np.array([level, level + 1]))
        slack, size = time_slack(end, ensemble.problem), row[0, 0, 1]
        one_run_each = slice(None, None, ensemble.members.shape[1])
        now = np.full(len(row), start)
        while (live := now < end).any():
            wanted = self._times[
                np.searchsorted(self._times, now + time_slack(now, ensemble.problem), "right")
            ]
            target = np.minimum(self.events.upcoming[one_run_each], wanted)
            target = np.where(live & (target < end - slack), target, end)
            is_piece = live & ((now > start) | (target < end))
            row[:, 0, 0], row[:, 0, 1] = now, np.where(is_piece, target - now, size)
            self._starting_steps[is_piece] = depth
            self._steps(row, live, on_grid=False)
            due = np.where(target < end, target, end + slack)[ensemble.variant]
            with self._accumulators.around_events(self, target[ensemble.variant]):
                fired = self.events.fire_due(due, self["parameters"], self["y"])
            self._starting_steps[is_piece | fired[one_run_each]] = depth
            now = target
            yield now[:1], self["y"][:, :1].T.copy()
        self._advance(row, np.zeros(len(row), bool), starting=False, record=0, on_grid=True)

    def _steps(self, table: Array, live: Flags, record: int = 0, *, on_grid: bool = True) -> Array:
        """A multistep method takes its starting step until it remembers enough."""
        recorded = []
        while table.shape[1]:
            starting = live & (self._starting_steps > 0)
            count = int(self._starting_steps[starting].min()) if starting.any() else table.shape[1]
            rows, table = table[:, :count], table[:, count:]
            for kind, chosen in ((True, starting), (False, live & ~starting)):
                if chosen.any():
                    recorded.append(self._advance(rows, chosen, kind, record, chosen & on_grid))
            self._starting_steps[starting] -= rows.shape[1]
        return np.concatenate(recorded) if record else np.zeros((0, 0))

    def _advance(
        self, rows: Array, live: Flags, starting: bool, record: int, on_grid: Flags | bool
    ) -> Array:
        problem, count = self._ensemble.problem, rows.shape[1]
        method, kernel = self._ensemble.method._replace(starting=starting), self.kernel
        if starting:
            kernel = compiled(self._program, problem, method, kernel.body.width)
        self.switch(kernel)
        if "live" in kernel.program.row:
            flags = np.stack(np.broadcast_arrays(live, on_grid), axis=-1)[:, None]
            rows = np.concatenate([rows, np.broadcast_to(flags, (len(rows), count, 2))], axis=-1)
        if self._priced:
            kernel = compiled(self._priced, problem, method, kernel.body.width)
        for name, cost in {"n_steps": 1, **pass_costs(problem, method, kernel)}.items():
            self._totals[name] += count * cost * live
        if not rows.strides[0]:  # all variants share them
            return self.advance(count, rows[:1], None, record)
        return self.advance(count, rows, self._ensemble.variant, record)
