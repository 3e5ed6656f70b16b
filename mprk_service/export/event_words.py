"""Events in words, for a caller who has to carry them out between exported steps."""

import math

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.frontend.printing import formulas_of
from mprk_service.integration.ensemble import Ensemble
from mprk_service.model.problem import Event, Trigger

_MOST_TIMES = 10  # that are listed for an event
_ENDLESS = 1e300  # an event with so many repeats has no count of its own
_LONGEST_FORMULA = 240


def events_in_words(run: Ensemble) -> list[str]:
    """For each event, a phrase such as "adds 100 to gut at t = 0 and then every 12"."""
    words = _Words(run)
    return [f"{words.changes(event)} {words.times(event)}" for event in run.problem.events]


class _Words:
    """What stays the same all through the run is given as a number, and the rest as a formula."""

    def __init__(self, run: Ensemble) -> None:
        self._run, problem = run, run.problem
        self._names = ("t", *problem.parameters, *problem.species)
        self._recorder = Recorder(len(self._names))
        changed = {1 + target for event in problem.events for target in event.targets}
        self._varying = {0, *changed, *range(1 + len(problem.parameters), len(self._names))}

    def changes(self, event: Event) -> str:
        values = self._nodes(event.values)
        pairs = zip(event.targets, values, strict=True)
        return " and ".join(self._change(1 + target, value) for target, value in pairs)

    def times(self, event: Event) -> str:
        if event.trigger:
            return self._trigger(event.trigger, self._nodes(event.repeats)[1])
        times = self._nodes(event.times)
        every, count = self._nodes(event.repeats)
        moment = "just after" if event.just_after else "at"
        text = f"{moment} t = {', '.join(map(self._text, times[:_MOST_TIMES]))}"
        if len(times) > _MOST_TIMES:
            text += f", ... ({len(times):,} times)"
        firings = self._fixed_value(count)
        if firings != 1:
            text += f" and then every {self._text(every)}"
            if firings is None or firings < _ENDLESS:
                text += f" ({self._text(count)} in all)"
        return text

    def _trigger(self, trigger: Trigger, count: int) -> str:
        def text(routine: Routine) -> str:
            return self._text(self._nodes(routine)[0])

        condition = formulas_of(self._run.problem, trigger.condition, _LONGEST_FORMULA)[0]
        remarks = {
            "not at the start": not trigger.at_start,
            "unless that has turned false again": not trigger.persistent,
            "with the values from the trigger": trigger.early_values is not None,
            f"at most {self._text(count)} times": self._fixed_value(count) != math.inf,
        }
        parts = [f"each time that {condition} turns true"]
        parts += [f"after a delay of {text(trigger.delay)}"] if trigger.delay else []
        parts += [f"with the priority {text(trigger.priority)}"] if trigger.priority else []
        return ", ".join(parts + [remark for remark, applies in remarks.items() if applies])

    def _nodes(self, routine: Routine) -> list[int]:
        return routine.replay(self._recorder, self._recorder.inputs)

    def _change(self, old: int, new: int) -> str:
        name, (op, operands) = self._names[old], self._recorder.operation(new)
        if op is Op.ADD and old in operands:
            return f"adds {self._text(operands[1 - operands.index(old)])} to {name}"
        if op is Op.SUB and operands[0] == old:
            return f"takes {self._text(operands[1])} from {name}"
        if new == old:
            return f"leaves {name} as it is"
        return f"sets {name} to {self._text(new)}"

    def _fixed_value(self, node: int) -> float | None:
        problem, routine = self._run.problem, self._recorder.finish([node])
        if self._varying.intersection([*routine.code[:, 2:].ravel().tolist(), *routine.outputs]):
            return None
        return float(problem.evaluate(routine, problem.t_span[0], self._run.parameters)[0, 0])

    def _text(self, node: int) -> str:
        if (value := self._fixed_value(node)) is not None:
            return f"{value:.15g}"
        return formulas_of(self._run.problem, self._recorder.finish([node]), _LONGEST_FORMULA)[0]
