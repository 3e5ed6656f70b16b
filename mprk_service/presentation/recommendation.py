"""What to use, in a few sentences. Whatever undoes the advice comes first."""

from itertools import groupby

import numpy as np

from mprk_service.diagnostics.wording import listed, number
from mprk_service.presentation.traits import mass, negligible_species
from mprk_service.ranking.advice import Advice, Choice, Gap, TableRow
from mprk_service.ranking.cases import INACCURATE, Cases

_WORTH_A_FINER_STEP = 2
"""A finer step size is named too if it makes the error this many times smaller."""
_MOST_NAMES = 3


def recommendation(advice: Advice | None, cases: Cases) -> list[str]:
    """A paragraph for each question that has an answer of its own."""
    if advice is None:
        return ["No scheme can be recommended."]
    choice, axis = advice.choice, cases.axis
    negligible = negligible_species(cases, choice)
    if not advice.accurate:
        action = "Lower rtol" if axis == "rtol" else "Take smaller steps"
        off = _how_far_off(choice.errors[choice.most_accurate])
        return [joined(f"{action}: even {choice.row['scheme']} {off}.", negligible)]
    name = choice.row["scheme"]
    use = f"{name}{_proviso(cases, choice.row)}"
    steps = joined(_step_to_take(choice, axis), negligible, _limit(choice, axis))
    equal = f"{advice.equal} is as good." if advice.equal else ""
    agree = all(scheme == name for scheme, _ in advice.at_given_steps)
    if advice.alone:
        words = [f"Use {use}.", steps]
    elif agree:
        same = "at equal rtol" if axis == "rtol" else "at equal steps"
        questions = same if advice.gap else f"at equal cost and {same}"
        words = [f"Use {use}.", f"It is best {questions}.", equal, steps]
    elif axis == "rtol":  # nobody is bound to a tolerance, so there is no second question
        words = [f"Use {use}.", "It is best at equal cost.", equal, steps]
    else:
        words = [f"If you can choose the step, use {use}.", "It is best at equal cost.", equal]
        given = f"If the step is given, use {_at_given_steps(advice, axis)}."
        return [joined(*words, steps), joined(given, _gap(advice.gap, axis))]
    return [joined(*words, _gap(advice.gap, axis))]


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _how_far_off(error: float) -> str:
    """A percentage reads well only up to a few hundred."""
    return f"is {error:.0%} off" if error < 10 else f"has an error of {number(error)}"


def _proviso(cases: Cases, row: TableRow) -> str:
    flaws = []
    if row["negative_runs"]:
        flaws.append("goes negative")
    if row["leaking_runs"]:
        flaws.append(f"does not keep {mass(cases)}")
    return f" only if you accept that it {' and '.join(flaws)}" if flaws else ""


def _step_to_take(choice: Choice, axis: str) -> str:
    first, best = choice.sufficient, choice.most_accurate
    sizes, errors = choice.sizes, choice.errors
    text = f"Take {axis} = {sizes[first]:.10g} for an error of {number(errors[first])}"
    if errors[first] > _WORTH_A_FINER_STEP * errors[best]:
        text += f", or {sizes[best]:.10g} for {number(errors[best])}"
    return f"{text}."


def _limit(choice: Choice, axis: str) -> str:
    """The step sizes to stay away from."""
    sizes, failing = choice.sizes, np.flatnonzero(choice.fails)
    if len(failing):
        where = f"fails at {axis} = {listed([f'{sizes[k]:.10g}' for k in failing])}"
        if choice.fails[: len(failing)].all():  # only the coarsest
            up_to = "from {} = {:.10g} on" if axis == "steps" else "up to {} = {:.10g}"
            return f"It works {up_to.format(axis, sizes[failing[-1] + 1])}, and {where}."
        return f"It {where}, so try any other value before you rely on it."
    if len(poor := np.flatnonzero(choice.errors > INACCURATE)):
        return f"At {axis} = {sizes[poor[-1]]:.10g} it can be over {INACCURATE:.0%} off."
    return ""


def _at_given_steps(advice: Advice, axis: str) -> str:
    """As in "A at dt = 4 to 2, and B at dt = 1". Of many, the finest are named."""
    groups = [
        (scheme, [size for _, size in runs])
        for scheme, runs in groupby(advice.at_given_steps, key=lambda run: run[0])
    ]
    return listed([f"{scheme} at {span(axis, sizes)}" for scheme, sizes in groups[-_MOST_NAMES:]])


def span(axis: str, sizes: list[float]) -> str:
    """As in "steps = 16" and "steps = 16 to 128"."""
    ends = dict.fromkeys(f"{size:.10g}" for size in (sizes[0], sizes[-1]))
    return f"{axis} = {' to '.join(ends)}"


def _gap(gap: Gap | None, axis: str) -> str:
    if gap is None:
        return ""
    return f"To compare {gap.dear} with {gap.cheap} at equal cost, add {axis} = {gap.size:.10g}."
