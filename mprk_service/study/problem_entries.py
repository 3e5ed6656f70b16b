"""The `problems` of a study: its own, and the library's with their overrides."""

import json
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from threading import Lock

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import shown, suggest
from mprk_service.problems.build import KEYS, build_problem
from mprk_service.problems.checks import check_exact, check_start, exact_check_size
from mprk_service.problems.expression import canonical_name, constant
from mprk_service.problems.library import WITH_CELLS, library
from mprk_service.problems.network import RATE_KEYS, has_net_rates
from mprk_service.problems.problem import Problem
from mprk_service.problems.scope import follows
from mprk_service.reading.field import Faults, Field
from mprk_service.study.axes import AxisReader
from mprk_service.study.calls import split_call
from mprk_service.study.grids import Grid

_OVERRIDES = ("parameters", "species", "t_span", "spacing")
_LONGEST_NAME = 200
_CHECKED_VALUES = 2**22
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_MOST_REPORTED = 100  # fixed parameters of an own problem that become coordinates


@dataclass(frozen=True)
class ProblemEntry:
    name: str
    problem: Problem
    grid: Grid
    """Over the parameters in `reported`."""
    reported: tuple[str, ...]
    labelled: tuple[str, ...]
    """Those of them that the label shows."""
    defaults: Array
    """Of all the problem's parameters."""
    field: Field
    """The whole written form, also of a library problem."""
    own: bool
    suffix: str = ""

    def parameters(self, start: int, stop: int) -> Array:
        """(the problem's parameters, variants)"""
        values = np.repeat(self.defaults[:, None], stop - start, axis=1)
        values[list(map(self.problem.parameters.index, self.reported))] = self.grid.points(
            start, stop
        )
        return values

    def labels(self, start: int, stop: int) -> list[str]:
        texts = dict(zip(self.reported, self.grid.texts(start, stop), strict=True))
        columns = [[f"{name}={text}" for text in texts[name]] for name in self.labelled]
        calls = [f"({', '.join(row)})" for row in zip(*columns, strict=True)] or [""]
        return [f"{self.name}{self.suffix}{call}" for call in calls]

    @property
    def label_width(self) -> int:
        widths = dict(zip(self.reported, self.grid.text_widths(), strict=True))
        arguments = sum(len(name.encode()) + widths[name] + 3 for name in self.labelled)
        return len(f"{self.name}{self.suffix}".encode()) + arguments

    def check(self) -> None:
        """Of a vast sweep, pieces spread over it; a bad variant between them gets its status."""
        self._check_pieces(check_start, self.problem.rates.n_slots + len(self.problem.flows))
        if self.own and self.problem.exact:
            self._check_pieces(check_exact, exact_check_size(self.problem))

    def _check_pieces(self, check: Callable[[Problem, Array, Field], None], size: int) -> None:
        at_once = max(1, _CHECKED_VALUES // size)
        starts = range(0, self.grid.size, at_once)
        most = int(np.clip(2**18 // size, 2, 32))
        for start in dict.fromkeys([*starts[:: 1 + len(starts) // most], starts[-1]]):
            parameters = self.parameters(start, min(start + at_once, self.grid.size))
            check(self.problem, parameters, self.field)


def read_problem_entries(field: Field, read_axis: AxisReader) -> Iterator[ProblemEntry]:
    """One entry; or several where `cells` is swept, since each size is another system."""
    if not isinstance(field.value, dict):
        name, arguments = split_call(field)
        if any(keyword is None for keyword, _ in arguments):
            field.refuse("name each parameter, as in two_state(eps=0.01).")
        if len(dict(arguments)) < len(arguments):
            field.refuse("gives a parameter twice.")
        name = field.holding(name).choice(library(), "library problem")
        field = field.holding({"name": name, "parameters": dict(arguments)})
    known = {name.casefold() for name in library()}
    is_library = "name" in field and field["name"].text().casefold() in known
    if any(key in field.value for key in RATE_KEYS) or ("species" in field and not is_library):
        yield _read_own(field, read_axis)
    else:
        yield from _read_library(field, read_axis)


def _read_own(field: Field, read_axis: AxisReader) -> ProblemEntry:
    axes: dict[str, Array] = {}
    given = field["parameters"].mapping()
    written = {canonical_name(key): v for key, v in given.items() if not follows(v, given)}
    with Faults() as faults:
        with faults.gather():
            name = read_name(field["name"]) if "name" in field else "problem"
        for key, entry in written.items():
            axes[key] = np.ones(1)
            with faults.gather():
                axes[key] = read_axis(entry)
        problem = _build(field, axes)
    swept = tuple(key for key, entry in written.items() if isinstance(entry.value, list | dict))
    reported = tuple(axes) if len(axes) <= _MOST_REPORTED else swept
    defaults = np.array([axis[0] for axis in axes.values()])
    grid = Grid([axes[key] for key in reported])
    return ProblemEntry(name, problem, grid, reported, swept, defaults, field, own=True)


def read_name(field: Field) -> str:
    name = field.text()
    if not 0 < len(name) <= _LONGEST_NAME or _UNPRINTABLE.search(name):
        field.refuse(f"must be one line of 1 to {_LONGEST_NAME} printable characters.")
    return name


def _read_library(field: Field, read_axis: AxisReader) -> Iterator[ProblemEntry]:
    axes: dict[str, Array] = {}
    with Faults() as faults:
        with faults.gather():
            field.allow_keys(KEYS)
        name = field.required("name", "robertson").choice(library(), "library problem")
        for key, entry in field.mapping().items():
            if key in KEYS and key not in ("name", "description", *_OVERRIDES):
                with faults.gather():
                    entry.refuse(f"a library problem takes only {', '.join(_OVERRIDES)}.")
        field["parameters"].allow_keys(library()[name].get("parameters", {}), "parameter")
        for key, entry in field["parameters"].mapping().items():
            with faults.gather():
                axes[key] = read_axis(entry, whole=key == "cells")
    # The axes up to `cells` are expanded here, so that the last parameter still runs fastest.
    outer = Grid(list(axes.values())[: list(axes).index("cells") + 1] if "cells" in axes else [])
    field.limit("entries", outer.size)
    for point in outer.points(0, outer.size).T:
        chosen = axes | dict(zip(axes, point[:, None], strict=False))
        merged = _with_overrides(field, name, chosen.get("cells"))
        defaults = {k: constant(v) for k, v in merged["parameters"].mapping().items()}
        problem = _build(merged, {k: np.array([v]) for k, v in defaults.items()} | chosen)
        values, names = np.array(list(defaults.values())), tuple(axes)
        grid = Grid(list(chosen.values()))
        yield ProblemEntry(name, problem, grid, names, names, values, merged, own=False)


def _with_overrides(field: Field, name: str, cells: Array | None) -> Field:
    written = library()[name]
    if cells is not None:
        if cells[0] < 2:
            field["parameters"]["cells"].refuse("must be at least 2.")
        field["parameters"]["cells"].limit("species", cells[0])
        written = WITH_CELLS[name](int(cells[0]))
    for key, entry in field["species"].mapping().items():
        if key not in written["species"]:
            entry.refuse(f"{name} has no species {shown(key)}. {suggest(key, written['species'])}")
    overrides = {key: field.value[key] for key in ("t_span", "spacing") if key in field}
    species = written["species"] | (field["species"].value or {})
    return field.holding(written | overrides | {"species": species})


_built: OrderedDict[str, Problem] = OrderedDict()
_built_lock = Lock()


def _build(field: Field, axes: Mapping[str, Array]) -> Problem:
    """The same text gives the same object, which is what compiled kernels are cached by."""
    fixed = {name: float(axis[0]) for name, axis in axes.items() if len(axis) == 1}
    swept = {name: (axis.min(), axis.max()) for name, axis in axes.items() if len(axis) > 1}
    given = field["parameters"].mapping()
    formulas = {k: None if canonical_name(k) in axes else v.value for k, v in given.items()}
    span = canonical_name(str(field["t_span"].value))
    matter = has_net_rates(field) or any(canonical_name(name) in span for name in given)
    shape = field.value | {"name": None, "parameters": formulas}
    key = json.dumps([shape, matter and [fixed, swept], repr(field.limits)])
    problem = _built.get(key) or build_problem(field, fixed, swept)
    with _built_lock:
        _built[key] = problem
        _built.move_to_end(key)
        if len(_built) > 64:
            _built.popitem(last=False)
    return problem
