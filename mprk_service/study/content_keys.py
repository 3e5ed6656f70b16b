"""Keys for what a study's runs depend on. Runs with equal keys give the same, in any study.

Keys are made from what was built, not from its text, so library problems, tables and sampled
values count by their content. Only what is named here is left out.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.recipe import OwnFamily
from mprk_service.study.digest import digest, fields_without
from mprk_service.study.members import member_values
from mprk_service.study.study import Study

Keys: TypeAlias = NDArray[np.uint64]
"""(2, entries): 128 bits for each variant, member or step size."""
_VALUES_AT_ONCE = 2**18
_problem_digests: WeakKeyDictionary[Problem, bytes] = WeakKeyDictionary()


def problem_keys(study: Study) -> Iterator[Keys]:
    """Those of its variants, piece by piece."""
    for entry in study.problems.entries:
        problem = entry.problem
        if problem not in _problem_digests:
            _problem_digests[problem] = digest(problem)
        saved = study.save.species_in(problem) if study.save else None
        key = _as_keys([digest(_problem_digests[problem], saved)])
        at_once = 1 + _VALUES_AT_ONCE // (1 + len(problem.parameters))
        for start in range(0, entry.grid.size, at_once):
            yield _with_values(key, entry.parameters(start, min(start + at_once, entry.grid.size)))


def scheme_keys(study: Study) -> Iterator[Keys]:
    """Those of its members, piece by piece."""
    families = _as_keys([_family_digest(family) for family in study.families.values()])
    for start in range(0, study.schemes.size, _VALUES_AT_ONCE):
        stop = min(start + _VALUES_AT_ONCE, study.schemes.size)
        family, values = member_values(study, start, stop)
        yield _with_values(families[:, family], values)


def step_keys(study: Study) -> Iterator[Keys]:
    for_all = fields_without(study.step_axis, ("values", "steppings", "study"))
    yield _as_keys([digest(stepping, for_all) for stepping in study.step_axis.steppings])


def measures_key(study: Study) -> bytes:
    """All that the study says beside its problems, schemes and step sizes."""
    measures = replace(
        study,
        analyses=tuple(sorted(set(study.analyses) - {"stability"})),  # it changes no run
        save=study.save and study.save._replace(species=frozenset()),  # see `problem_keys`
    )
    return digest(fields_without(measures, ("name", "text", "problems", "schemes", "step_axis")))


def study_key(study: Study) -> str:
    """All the keys in their order. It tells whether a text is still read as it was."""
    whole = hashlib.sha256(measures_key(study))
    for keys_of in (problem_keys, scheme_keys, step_keys):
        for keys in keys_of(study):
            whole.update(keys.T.tobytes())
    return whole.hexdigest()


def _family_digest(family: Family) -> bytes:
    if not isinstance(family, OwnFamily):
        return digest(family.name)  # the version of the numerics answers for its code
    words = ("name", "parameters", "written", "advice")
    in_the_recipe = ("step", "coefficients", "recipe")
    return digest(
        fields_without(family, words + in_the_recipe), fields_without(family.recipe, ("lines",))
    )


def _as_keys(digests: list[bytes]) -> Keys:
    return np.frombuffer(b"".join(digests), "<u8").reshape(-1, 2).T


def _with_values(keys: Keys, values: Array) -> Keys:
    """Mixes (parameters, entries) into the keys. NaN stands for a parameter that is absent."""
    keys = np.broadcast_to(keys, (2, values.shape[1]))
    for row in values:
        if not (absent := np.isnan(row)).all():
            keys = np.where(absent, keys, _mixed(keys ^ row.view(np.uint64)))
    return keys


def _mixed(x: Keys) -> Keys:
    """The finaliser of SplitMix64 (Steele, Lea and Flood), which is one to one."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
