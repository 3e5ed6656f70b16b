"""A cache that lasts as long as its problem.

`lru_cache` would keep hundreds of problems alive, and a large one takes tens of megabytes.
"""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from mprk_service.model.problem import Problem

P = ParamSpec("P")
T = TypeVar("T")


def per_problem(
    function: Callable[Concatenate[Problem, P], T],
) -> Callable[Concatenate[Problem, P], T]:
    """Keep the function's results in the problem, as `cached_property` does."""

    @wraps(function)
    def cached(problem: Problem, /, *args: P.args, **keywords: P.kwargs) -> T:
        kept: dict[object, T] = vars(problem).setdefault("_derived", {})
        key = function, args, *keywords.items()
        if key not in kept:
            kept.setdefault(key, function(problem, *args, **keywords))
        return kept[key]

    return cached
