"""The first pass over a study's `problems`: their sources and sweeps, but not yet their rates.

Drafts are quick to make and can be counted. So a study that is past a limit is refused before the
work of building its problems.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import InputError
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.expressions.scope import follows
from mprk_service.frontend.library.catalogue import Resizable, library
from mprk_service.frontend.network.reader import count_rates
from mprk_service.frontend.sources import Source, find_source
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Faults, Field, Place
from mprk_service.reading.overlay import overlay
from mprk_service.study.axes import AxisReader
from mprk_service.study.calls import split_call
from mprk_service.study.draws import read_draws
from mprk_service.study.grids import Grid
from mprk_service.study.problem_cache import cached_problem
from mprk_service.study.ranges import is_range

_LONGEST_NAME = 200
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_MOST_REPORTED = 100
"""A problem outside the library reports even its fixed parameters, if it has no more than this."""
_STAND_IN = 2.0
"""For an axis that has a fault, so that reading can go on. It is valid as a size too."""


@dataclass(frozen=True)
class Draft:
    """A problem that is not built yet. `ProblemEntry` explains the fields that both have."""

    name: str
    source: Source
    field: Field
    axes: Mapping[str, Array]
    """The values of each parameter that does not follow from others, and the numbers of draws."""
    reported: tuple[str, ...]
    labelled: tuple[str, ...]
    joined: Sequence[tuple[str, ...]]
    """Groups of axes that run in step, as the columns of a table do."""
    place: Place
    """Of its entry in the study."""

    @property
    def grid(self) -> Grid:
        joined = [tuple(map(self.reported.index, names)) for names in self.joined]
        return Grid([self.axes[name] for name in self.reported], joined=joined)

    @property
    def size(self) -> int:
        """The number of its species plus that of its written rates."""
        species = self.field["species"].value
        return count_rates(self.field) + (len(species) if isinstance(species, dict) else 0)

    def overriding(self, key: str, value: object) -> "Draft":
        """With one more override, of a key that does not bear on its variants."""
        overrides = {**self.source.overrides, key: self.source.base.holding(value)}
        source = self.source._replace(overrides=overrides)
        return replace(self, source=source, field=source.written())

    def time_span_only(self) -> Problem | None:
        """A tiny problem with the same time span, to count steps on. None if that has a fault."""
        kept = {key: self.field.value.get(key) for key in ("parameters", "t_span", "spacing")}
        tiny = self.field.holding(kept | {"species": {"_y": 1}, "flows": {"_y ->": 0}})
        with suppress(InputError):
            return cached_problem(tiny, self.axes)
        return None


def read_drafts(field: Field, read_axis: AxisReader, faults: Faults) -> list[Draft]:
    """The drafts for a study's `problems`. The faults of its entries go to `faults`."""
    drafts: list[Draft] = []
    rates = 0
    field.limit("entries", len(field.entries()))
    for written in field.entries():
        with faults.gather():
            for draft in _drafts(written, read_axis, faults):
                drafts.append(draft)
                rates += count_rates(draft.field)
                field.limit("entries", len(drafts))
                field.limit("flows", rates)
    return drafts


def read_name(field: Field) -> str:
    """The name of a study or a problem."""
    name = field.text()
    if not 0 < len(name) <= _LONGEST_NAME or _UNPRINTABLE.search(name):
        field.refuse(f"must be one line of 1 to {_LONGEST_NAME} printable characters.")
    return name


def from_call(field: Field) -> Field:
    """A library problem such as `two_state(eps=0.01)`, as the mapping that says the same."""
    name, arguments = split_call(field)
    if any(keyword is None for keyword, _ in arguments):
        field.refuse("name each parameter, as in two_state(eps=0.01).")
    if len(dict(arguments)) < len(arguments):
        field.refuse("gives a parameter twice.")
    name = field.holding(name).choice(library(), "library problem")
    return field.holding({"name": name, "parameters": dict(arguments)})


def _drafts(entry: Field, read_axis: AxisReader, faults: Faults) -> Iterator[Draft]:
    """One draft; or several where the problem's size is swept, since each size is a new system."""
    source = find_source(entry if isinstance(entry.value, dict) else from_call(entry))
    given, name = source.given("parameters"), "problem"
    written = overlay(source.base["parameters"], given).mapping()
    with faults.gather():
        named = source.overrides.get("name", source.base["name"])
        name = name if named.value is None else read_name(named)
    resizing = (
        source.resizable if source.resizable and source.resizable.parameter in given else None
    )
    axes: dict[str, Array] = {}
    labelled, draws = [], []
    with faults.gather():
        draws = read_draws(entry, source, written, read_axis)
    drawn = {name: column for draw in draws for name, column in draw.columns.items()}
    # Overrides come last, in their own order: the last one runs fastest.
    for key in [*(key for key in written if key not in given), *given]:
        field, parameter = written[key], canonical_name(key)
        is_size = resizing is not None and key == resizing.parameter
        if is_size and key in drawn:
            field.refuse("changes the system's size, so give it a number or a list.")
        if parameter not in drawn and (is_size or not follows(field, written)):
            axes[parameter] = np.full(1, _STAND_IN)
            with faults.gather():
                if not is_range(field):
                    axes[parameter] = read_axis(field, whole=is_size)
            if key in given or isinstance(field.value, list | dict):
                labelled.append(parameter)
    reports_all = source.kind != "library" and len(axes) <= _MOST_REPORTED
    reported = (*(axes if reports_all else labelled), *drawn)
    labelled += [name for draw in draws for name in draw.labelled]
    joined = [tuple(draw.columns) for draw in draws]
    draft = Draft(
        name, source, source.written(), axes | drawn, reported, tuple(labelled), joined, entry.place
    )
    if resizing:
        yield from _for_each_size(draft, resizing, entry)
    else:
        yield draft


def _for_each_size(draft: Draft, resizing: Resizable, entry: Field) -> Iterator[Draft]:
    field, sizes = draft.field["parameters"][resizing.parameter], draft.axes[resizing.parameter]
    if sizes.min() < resizing.smallest:
        field.refuse(f"must be at least {resizing.smallest}.")
    field.limit("species", sizes.max())
    # The axes up to the size are expanded here, so that the last parameter still runs fastest.
    names = draft.reported[: draft.reported.index(resizing.parameter) + 1]
    outer = Grid([draft.axes[name] for name in names])
    entry.limit("entries", outer.size)
    for point in outer.points(0, outer.size).T:
        chosen = dict(zip(names, point[:, None], strict=True))
        source = draft.source.resized(int(point[-1]))
        yield replace(draft, source=source, field=source.written(), axes={**draft.axes, **chosen})
