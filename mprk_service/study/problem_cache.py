"""Builds each problem once. That saves compiling too: kernels are cached by their problem."""

import json
from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from threading import Lock

from mprk_service.arithmetic.doubles import Array
from mprk_service.frontend.build import DRAWING_KEYS, build_problem
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.network.reader import has_net_rates
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Field

_MOST_KEPT = 64
_MOST_SIZE = 200_000  # species and flows in all of them, which take about 500 bytes each
_built: OrderedDict[str, Problem] = OrderedDict()
_built_lock = Lock()


def cached_problem(field: Field, axes: Mapping[str, Array]) -> Problem:
    """The problem for a written form, whose parameters take the values on `axes`.

    Forms that differ only in parameter values give the same object, unless those values shape it.
    The parameters that it has `pinned` have the values of the first variant.
    """
    given = field["parameters"].mapping()
    known = set(map(canonical_name, given))
    bounds = {name: (axis.min(), axis.max()) for name, axis in axes.items() if name in known}
    fixed = {name: float(low) for name, (low, high) in bounds.items() if low == high}
    swept = {name: ends for name, ends in bounds.items() if name not in fixed}
    formulas = {k: None if canonical_name(k) in axes else v.value for k, v in given.items()}
    span = canonical_name(str(field["t_span"].value))
    values_matter = has_net_rates(field) or any(canonical_name(name) in span for name in given)
    shape = field.value | dict.fromkeys(("name", *DRAWING_KEYS)) | {"parameters": formulas}
    key = json.dumps([shape, [fixed, swept] if values_matter else None, repr(field.limits)])
    first = {name: float(axes[name][0]) for name in bounds}
    build = partial(build_problem, field, fixed, swept, first)
    problem = _kept(key, build)
    pinned = {name: first[name] for name in problem.pinned}
    return problem if pinned == problem.pinned else _kept(key + json.dumps(pinned), build)


def _kept(key: str, build: Callable[[], Problem]) -> Problem:
    problem = _built.get(key) or build()
    with _built_lock:
        _built[key] = problem
        _built.move_to_end(key)
        while len(_built) > _MOST_KEPT or (len(_built) > 1 and _size() > _MOST_SIZE):
            _built.popitem(last=False)
    return problem


def _size() -> int:
    return sum(len(problem.species) + len(problem.flows) for problem in _built.values())
