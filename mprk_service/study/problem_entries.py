"""The `problems` of a study, with their sweeps.

They are read in two passes. Drafts are quick to make and can be counted, so a study that is past a
limit is refused before the work of building its problems.
"""

import json
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import InputError
from mprk_service.frontend.build import DRAWING_KEYS, build_problem
from mprk_service.frontend.checks import check_exact, check_start
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.expressions.scope import follows
from mprk_service.frontend.library.catalogue import library
from mprk_service.frontend.network.flows import has_net_rates, written_rates
from mprk_service.frontend.sources import Source, find_source
from mprk_service.model.exact import exact_check_size
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Faults, Field
from mprk_service.reading.overlay import overlay
from mprk_service.study.axes import AxisReader
from mprk_service.study.calls import split_call
from mprk_service.study.draws import read_draws
from mprk_service.study.grids import Grid
from mprk_service.study.ranges import is_range

_LONGEST_NAME = 200
_CHECKED_VALUES = 2**22
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_MOST_REPORTED = 100  # fixed parameters of a problem outside the library that become coordinates


@dataclass(frozen=True)
class ProblemEntry:
    name: str
    problem: Problem
    grid: Grid
    """Over the parameters in `reported`, among which are the numbers of samples and variants."""
    reported: tuple[str, ...]
    labelled: tuple[str, ...]
    """Those of them that the label shows."""
    defaults: Array
    """Of all the problem's parameters."""
    field: Field
    """The whole written form, also of a library problem."""
    source: Source
    suffix: str = ""

    def parameters(self, start: int, stop: int) -> Array:
        """(the problem's parameters, variants)"""
        values = np.repeat(self.defaults[:, None], stop - start, axis=1)
        rows = {name: row for row, name in enumerate(self.problem.parameters)}
        for name, column in zip(self.reported, self.grid.points(start, stop), strict=True):
            if name in rows:
                values[rows[name]] = column
        return values

    def labels(self, start: int, stop: int) -> list[str]:
        if not self.labelled:
            return [f"{self.name}{self.suffix}"]
        call = ", ".join(f"{name}=%s" for name in self.labelled)
        template = f"{self.name.replace('%', '%%')}{self.suffix}({call})"
        return list(map(template.__mod__, zip(*self._shown.texts(start, stop), strict=True)))

    def position(self, label: str) -> int | None:
        """Of the variant with exactly this label, found without making the others' labels."""
        call = label.removeprefix(f"{self.name}{self.suffix}")
        with suppress(ValueError):
            values = np.array([float(text) for text in re.findall(r"=([^,)]*)", call)])
            if len(values) == len(self.labelled):
                at = int(self._shown.positions(values[:, None])[0])
                at -= int(np.searchsorted(self.grid.dropped, at))
                if 0 <= at < self.grid.size and self.labels(at, at + 1) == [label]:
                    return at
        return None

    @cached_property
    def _shown(self) -> Grid:
        return self.grid.of_axes(list(map(self.reported.index, self.labelled)))

    @property
    def label_width(self) -> int:
        widths = dict(zip(self.labelled, self._shown.text_widths(), strict=True))
        arguments = sum(len(name.encode()) + widths[name] + 3 for name in self.labelled)
        return len(f"{self.name}{self.suffix}".encode()) + arguments

    def check(self) -> None:
        """Of a vast sweep, pieces spread over it; a bad variant between them gets its status."""
        self._check_pieces(check_start, self.problem.rates.n_slots + len(self.problem.flows))
        # Where an override spoils an exact solution, the numerical reference takes its place.
        if self.problem.exact and not (self.source.kind == "library" or self.source.changes):
            self._check_pieces(check_exact, exact_check_size(self.problem))

    def _check_pieces(self, check: Callable[[Problem, Array, Field], None], size: int) -> None:
        at_once = max(1, _CHECKED_VALUES // size)
        starts = range(0, self.grid.size, at_once)
        most = int(np.clip(2**18 // size, 2, 32))
        for start in dict.fromkeys([*starts[:: 1 + len(starts) // most], starts[-1]]):
            parameters = self.parameters(start, min(start + at_once, self.grid.size))
            check(self.problem, parameters, self.field)


@dataclass(frozen=True)
class Draft:
    name: str
    source: Source
    field: Field
    axes: Mapping[str, Array]
    """Of every parameter that does not follow from others; and the numbers of draws."""
    reported: tuple[str, ...]
    labelled: tuple[str, ...]
    joined: Sequence[tuple[str, ...]]

    @property
    def grid(self) -> Grid:
        joined = [tuple(map(self.reported.index, names)) for names in self.joined]
        return Grid([self.axes[name] for name in self.reported], joined=joined)

    @property
    def size(self) -> int:
        """Its species, and its rates as they are written."""
        species = self.field["species"].value
        return written_rates(self.field) + (len(species) if isinstance(species, dict) else 0)

    def outline(self) -> Problem | None:
        """A tiny problem with the same time span, to count steps on. None if that has a fault."""
        kept = {key: self.field.value.get(key) for key in ("parameters", "t_span", "spacing")}
        tiny = self.field.holding(kept | {"species": {"_y": 1}, "flows": {"_y ->": 0}})
        with suppress(InputError):
            return _build(tiny, self.axes)
        return None

    def build(self) -> ProblemEntry:
        problem = _build(self.field, self.axes)
        defaults = np.array([self.axes[name][0] for name in problem.parameters])
        return ProblemEntry(
            self.name,
            problem,
            self.grid,
            self.reported,
            self.labelled,
            defaults,
            self.field,
            self.source,
        )


def read_drafts(field: Field, read_axis: AxisReader, faults: Faults) -> list[Draft]:
    drafts: list[Draft] = []
    rates = 0
    field.limit("entries", len(field.entries()))
    for written in field.entries():
        with faults.gather():
            for draft in _drafts(written, read_axis, faults):
                drafts.append(draft)
                rates += written_rates(draft.field)
                field.limit("entries", len(drafts))
                field.limit("flows", rates)
    return drafts


def build_entries(field: Field, drafts: Sequence[Draft], faults: Faults) -> list[ProblemEntry]:
    entries, flows = [], 0
    for draft in drafts:
        with faults.gather():
            entries.append(draft.build())
            flows += len(entries[-1].problem.flows)
            field.limit("flows", flows)
    return entries


def read_one_problem(field: Field) -> tuple[dict[str, Any], Problem]:
    """Its whole written form, and the problem. For looking at: the time span may be missing."""
    spanless = isinstance(field.value, dict) and not _has_span(field)
    if spanless:
        field = field.holding(field.value | {"t_span": [0, 1]})
    with Faults() as faults:
        drafts = read_drafts(field, AxisReader(), faults)
    if len(drafts) > 1:
        field.refuse(f"gives {len(drafts)} problems, but one is needed here.")
    entry = drafts[0].build()
    entry.check()
    written = entry.field.value
    if written.get("variants"):
        written = written | {"parameters": entry.source.declared_parameters()}
    return {k: v for k, v in written.items() if k != "t_span" or not spanless}, entry.problem


def _has_span(field: Field) -> bool:
    if "t_span" not in field and isinstance(field["file"].value, dict):
        return _has_span(field["file"])
    return "t_span" in field or not ("sbml" in field or written_rates(field))


def read_name(field: Field) -> str:
    name = field.text()
    if not 0 < len(name) <= _LONGEST_NAME or _UNPRINTABLE.search(name):
        field.refuse(f"must be one line of 1 to {_LONGEST_NAME} printable characters.")
    return name


def from_call(field: Field) -> Field:
    name, arguments = split_call(field)
    if any(keyword is None for keyword, _ in arguments):
        field.refuse("name each parameter, as in two_state(eps=0.01).")
    if len(dict(arguments)) < len(arguments):
        field.refuse("gives a parameter twice.")
    name = field.holding(name).choice(library(), "library problem")
    return field.holding({"name": name, "parameters": dict(arguments)})


def _drafts(entry: Field, read_axis: AxisReader, faults: Faults) -> Iterator[Draft]:
    """One; or several where `cells` is swept, since each size is another system."""
    source = find_source(entry if isinstance(entry.value, dict) else from_call(entry))
    given, name = source.given("parameters"), "problem"
    written = overlay(source.base["parameters"], given).mapping()
    with faults.gather():
        named = source.overrides.get("name", source.base["name"])
        name = name if named.value is None else read_name(named)
    sized = source.kind == "library" and "cells" in given
    axes: dict[str, Array] = {}
    labelled, draws = [], []
    with faults.gather():
        draws = read_draws(entry, source, written, read_axis)
    drawn = {name: column for draw in draws for name, column in draw.columns.items()}
    # Overrides come last, in their own order: the last one runs fastest.
    for key in [*(key for key in written if key not in given), *given]:
        whole, field = sized and key == "cells", written[key]
        if whole and "cells" in drawn:
            field.refuse("changes the system's size, so give it a number or a list.")
        if canonical_name(key) not in drawn and (whole or not follows(field, written)):
            axes[canonical_name(key)] = np.full(1, 2.0)  # a stand-in, if the axis has a fault
            with faults.gather():
                if not is_range(field):
                    axes[canonical_name(key)] = read_axis(field, whole=whole)
            if key in given or isinstance(field.value, list | dict):
                labelled.append(canonical_name(key))
    few = source.kind != "library" and len(axes) <= _MOST_REPORTED
    reported = (*(axes if few else labelled), *drawn)
    labelled += [name for draw in draws for name in draw.labelled]
    axes, joined = axes | drawn, [tuple(draw.columns) for draw in draws]
    if not sized:
        yield Draft(name, source, source.written(), axes, reported, tuple(labelled), joined)
        return
    if axes["cells"].min() < 2:
        given["cells"].refuse("must be at least 2.")
    given["cells"].limit("species", axes["cells"].max())
    # The axes up to `cells` are expanded here, so that the last parameter still runs fastest.
    names = reported[: reported.index("cells") + 1]
    outer = Grid([axes[key] for key in names])
    entry.limit("entries", outer.size)
    for point in outer.points(0, outer.size).T:
        chosen = dict(zip(names, point[:, None], strict=True))
        one = source.with_cells(int(chosen["cells"][0]))
        yield Draft(name, one, one.written(), axes | chosen, reported, tuple(labelled), joined)


_built: OrderedDict[str, Problem] = OrderedDict()
_built_lock = Lock()


def _build(field: Field, axes: Mapping[str, Array]) -> Problem:
    """The same text gives the same object, which is what compiled kernels are cached by."""
    given = field["parameters"].mapping()
    known = set(map(canonical_name, given))
    bounds = {name: (axis.min(), axis.max()) for name, axis in axes.items() if name in known}
    fixed = {name: float(low) for name, (low, high) in bounds.items() if low == high}
    swept = {name: ends for name, ends in bounds.items() if name not in fixed}
    formulas = {k: None if canonical_name(k) in axes else v.value for k, v in given.items()}
    span = canonical_name(str(field["t_span"].value))
    matter = has_net_rates(field) or any(canonical_name(name) in span for name in given)
    shape = field.value | dict.fromkeys(("name", *DRAWING_KEYS)) | {"parameters": formulas}
    key = json.dumps([shape, matter and [fixed, swept], repr(field.limits)])
    problem = _built.get(key) or build_problem(field, fixed, swept)
    with _built_lock:
        _built[key] = problem
        _built.move_to_end(key)
        if len(_built) > 64:
            _built.popitem(last=False)
    return problem
