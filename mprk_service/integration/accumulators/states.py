"""The states at given times, from each step's interpolant. It changes no step.

The body leaves four values of the step's cubic. A watcher then writes the times within that step to
the run's own place, so a step costs the same however many times are wanted.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.discontinuities.instants import TIME_ROUND_OFF
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.integration.accumulators.interpolant import HISTORY, Interpolant
from mprk_service.kernel.body import Values
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.kernel import Runs
from mprk_service.kernel.machine import Code, compile_function
from mprk_service.kernel.watchers import ARGUMENTS, Lane, Watcher, each_lane
from mprk_service.model.problem import Outputs, Problem

_SHARES = (0.0, 0.25, 0.75, 1.0)
"""Of a step: where the cubic is taken."""
_CURSOR = ("saved.written", "saved.due", "saved.place")
"""The watcher's own: how many times it has written, the next time, and that one's address."""


@dataclass(frozen=True)
class Saving:
    """Stands in a list of measures for the `States` of these species at these rising times."""

    species: tuple[int, ...]
    times: tuple[float, ...]

    def __call__(self, problem: Problem) -> "States":
        return States(problem, self)


class States(Accumulator):
    """`state`, as (times, species, runs): what the output `at(species, time)` gives."""

    def __init__(self, problem: Problem, saving: Saving) -> None:
        super().__init__(problem)
        self._species, self._times = list(saving.species), np.array([*saving.times, np.inf])
        vectors = (*HISTORY, *(f"value{k}" for k in range(len(_SHARES))))
        self.state = {f"saved.{name}": len(self._species) for name in vectors}
        scalars = ("saved.start", "saved.dt", "saved.until", "last_dt", *_CURSOR)
        self.state |= dict.fromkeys(scalars, 1)

    def begin(self, runs: Runs, start: Start) -> None:
        self._saved = np.empty((len(start.variant), len(self._times) - 1, len(self._species)))
        places = self._saved.ctypes.data + self._saved.strides[0] * np.arange(len(self._saved))
        runs["saved.place"][...], runs["saved.due"][...] = places, self._times[0]
        runs["saved.until"][...], runs["last_dt"][...] = -np.inf, np.inf
        slots = _Slots(*(runs.slot(f"saved.{name}") for name in _Slots._fields))
        runs.watchers.append(Watcher(_writer(runs.width, len(self._species), slots), self._times))

    def update(self, v: Values, step: TakenStep) -> Update:
        curve = Interpolant(_as_outputs(self.problem, tuple(self._species)), "saved", v, step)
        end, constant = v["t"] + step.dt, step.dt.arithmetic.constant
        inner = (curve.at(constant([share])) for share in _SHARES[1:-1])
        new = {f"value{k}": x for k, x in enumerate((curve.first, *inner, curve.last))}
        # A time at the step's end is left to the next step, which starts after any event there.
        new |= {"start": v["t"], "dt": step.dt, "until": end - TIME_ROUND_OFF * abs(end)}
        state = {f"saved.{name}": value for name, value in (new | curve.history).items()}
        return Update(state | {"last_dt": step.dt} | {name: v[name] for name in _CURSOR})

    def finish(self, runs: Runs) -> dict[str, Array]:
        at_end = np.arange(self._saved.shape[1])[:, None, None] >= runs["saved.written"]
        return {"state": np.where(at_end, runs["y"][self._species], self._saved.transpose(1, 2, 0))}


@lru_cache(maxsize=64)
def _as_outputs(problem: Problem, species: tuple[int, ...]) -> Problem:
    """The problem with these species as its only group of outputs."""
    recorder, first = Recorder(problem.rates.n_inputs), 1 + len(problem.parameters)
    routine = recorder.finish([recorder.inputs[first + i] for i in species])
    return replace(problem, outputs=Outputs((), {"saved": routine}, recorder.finish([])))


class _Slots(NamedTuple):
    value0: int
    """The other values follow it."""
    start: int
    dt: int
    until: int
    written: int
    due: int
    place: int


@lru_cache(maxsize=64)
def _writer(width: int, species: int, slots: _Slots) -> Code:
    """Its data are the times, with infinity after the last."""
    f = Function("save", ARGUMENTS, width)
    is_run = f.load(f.slot(slots.place)).compare("one", 0)
    until = is_run.choose(f.load(f.slot(slots.until)), -np.inf)
    with each_lane(f, f.load(f.slot(slots.due)).compare("olt", until)) as index:
        lane, again = Lane(f, "%slots", index), f.label()
        f.do(f"br label %{again}")
        f.start_block(again)
        with f.when(f.value(f"fcmp olt double {lane.read(slots.due)}, {lane.read(slots.until)}")):
            _write_due(f, lane, species, slots)
            f.do(f"br label %{again}")
            f.start_block(f.label())
    f.do("ret void")
    return compile_function(str(f), "save")


def _write_due(f: Function, lane: Lane, species: int, slots: _Slots) -> None:
    """Write the lane's state at the time that is due, by Lagrange's formula, and move on."""

    def read(slot: str | int) -> Lanes:
        return f.broadcast(lane.read(slot))

    share = (read(slots.due) - read(slots.start)) / read(slots.dt)
    weights = [
        reduce(mul, ((share - other) / (own - other) for other in _SHARES if other != own))
        for own in _SHARES
    ]
    place = lane.read_address(slots.place)
    with f.loop(str(species)) as i:
        values = (read(f.index(i, 1, slots.value0 + k * species)) for k in range(len(_SHARES)))
        total = reduce(add, map(mul, weights, values))
        value = f.value(f"extractelement {f.doubles} {total.name}, i32 0")
        f.do(f"store double {value}, ptr {f.offset('double', place, i)}")
    count = f.index(lane.read_whole(slots.written), 1, 1)
    lane.write_whole(slots.written, count)
    lane.write(slots.due, f.value(f"load double, ptr {f.offset('double', '%data', count)}"))
    lane.write_whole(slots.place, f.index(lane.read_whole(slots.place), 1, 8 * species))
