"""Where a study's problem comes from, and what the study overrides in it.

A problem is written out in the study, named from the library, or held in a file: one in our own
form, or in another program's format.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from mprk_service.errors import shown, suggest
from mprk_service.frontend.build import DRAWING_KEYS, KEYS
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.expressions.tables import NOT_OPENED
from mprk_service.frontend.formats.catalogue import FORMATS, format_lacking_span, format_of_entry
from mprk_service.frontend.formats.format import Format
from mprk_service.frontend.library.catalogue import RESIZABLE, Resizable, library
from mprk_service.frontend.network.reader import RATE_KEYS
from mprk_service.frontend.variants import (
    StandIn,
    check_used,
    first_mentions,
    with_varied_parameters,
)
from mprk_service.reading.field import Faults, Field
from mprk_service.reading.overlay import overlay

OVERRIDES = (
    *("parameters", "species", "signed", "t_span", "spacing", "outputs", "judge"),
    *DRAWING_KEYS,
)
_MERGED = ("parameters", "species")
"""Overrides that replace single entries. The others replace the whole value."""


class Source(NamedTuple):
    """A problem as its origin has it, and the study's changes to it."""

    base: Field
    """The written form, before the overrides."""
    overrides: Mapping[str, Field]
    kind: Literal["own", "library", "file"]
    resizable: Resizable | None = None
    finds_signed: bool = False
    """As its format has it."""

    @property
    def has_overrides(self) -> bool:
        return any(key in self.overrides for key in OVERRIDES)

    def given(self, key: str) -> dict[str, Field]:
        """The overrides of `parameters` or of `species`, by the base's spelling of their names."""
        if key not in self.overrides:
            return {}
        spelt = {canonical_name(name): name for name in self.base[key].mapping()}
        fields = self.overrides[key].mapping()
        with Faults() as faults:
            for name, field in fields.items():
                with faults.gather():
                    if canonical_name(name) not in spelt:
                        field.refuse(self._why_unknown(name, key))
        return {spelt[canonical_name(name)]: field for name, field in fields.items()}

    def _why_unknown(self, name: str, key: str) -> str:
        """For an override under `key` that names nothing there."""
        species, parameters = (self.base[part].mapping() for part in ("species", "parameters"))
        if canonical_name(name) in map(canonical_name, species):
            return (
                f"{shown(name)} changes over time, so it is a species here. "
                "Give its initial value under species."
            )
        if canonical_name(name) in map(canonical_name, parameters):
            return f"{shown(name)} is a parameter. Give its value under parameters."
        kind, known = ("parameter", parameters) if key == "parameters" else (key, species)
        return f"unknown {kind} {shown(name)}. {suggest(name, known)}"

    def written(self) -> Field:
        """The written form, with the overrides applied."""
        over = {key: field for key, field in self.overrides.items() if key not in _MERGED}
        over |= {k: overlay(self.base[k], given) for k in _MERGED if (given := self.given(k))}
        if self.finds_signed and "signed" in over and over["signed"].value:
            names = ", ".join(entry.text() for entry in over["signed"].entries())
            title = over.get("description", self.base["description"]).value
            said = f"{str(title).rstrip('.')}. " if title else ""
            over["description"] = self.base.holding(f"{said}Signed, so may be negative: {names}.")
        return overlay(self.base, over) if over else self.base

    def declared_parameters(self) -> dict[str, object]:
        """The parameters as written, without the stand-ins for those that variants set."""
        layers = (self.base["parameters"].mapping(), self.given("parameters"))
        pairs = (pair for layer in layers for pair in layer.items())
        return {name: field.value for name, field in pairs if not isinstance(field, StandIn)}

    def resized(self, size: int) -> "Source":
        """The same resizable problem, written out for that size."""
        assert self.resizable
        return self._replace(base=self.base.holding(self.resizable.write(size)))


def find_source(entry: Field) -> Source:
    """The source of one entry of `problems`, whose files must be in place already."""
    if "file" in entry:
        if not isinstance(entry["file"].value, dict):
            entry["file"].refuse(NOT_OPENED)
        in_file = _with_variants_in_force(entry)
        if is_written_out(in_file):
            overrides = _overrides(with_varied_parameters(entry), "file", "a problem from a file")
            return find_source(in_file)._replace(overrides=overrides, kind="file")
        overrides = _overrides(entry, "file", "a problem from a file")
        return find_source(overlay(in_file, overrides, _MERGED))
    if is_written_out(entry):
        check_used(entry)
        return Source(with_varied_parameters(entry), {}, "own")
    entry = with_varied_parameters(entry)
    if format := format_of_entry(entry):
        return _translated(entry, format)
    with Faults() as faults:
        with faults.gather():
            overrides = _overrides(entry, "name", "a library problem")
        name = entry.required("name", "robertson").choice(library(), "library problem")
    return Source(entry.holding(library()[name]), overrides, "library", RESIZABLE.get(name))


def _translated(entry: Field, format: Format) -> Source:
    model = entry[format.key]
    if not format.is_text(model.text()):
        model.refuse(NOT_OPENED)
    with Faults() as faults:
        with faults.gather():
            overrides = _overrides(entry, format.key, f"{format.article} {format.name} model")
        with faults.gather():
            if format_lacking_span(entry):
                a_file = f"{format.article.capitalize()} {format.name} file"
                entry.required("t_span", f"[0, 10]. {a_file} has no time span of its own.")
        base = model.holding(format.translate(model, entry))
    return Source(base, overrides, "file", finds_signed=format.finds_signed)


def _with_variants_in_force(entry: Field) -> Field:
    """The file's problem. Its variants give way to others, or to values for all that they set."""
    in_file = entry["file"]
    if "variants" in entry:
        return overlay(in_file, {"variants": entry["variants"]})
    varied = first_mentions(in_file["variants"])
    given = {canonical_name(name): field for name, field in entry["parameters"].mapping().items()}
    clashes = [field for name, field in given.items() if name in varied]
    if not clashes:
        return in_file
    if len(clashes) < len(varied):
        clashes[0].refuse(
            "is set by the file's variants. Give all that they set, or other variants."
        )
    return overlay(with_varied_parameters(in_file), {"variants": in_file.holding(None)})


def is_written_out(entry: Field) -> bool:
    """Whether a mapping holds a problem itself, and does not just name one."""
    if "file" in entry or format_of_entry(entry):
        return False
    is_library = "name" in entry and entry["name"].text().casefold() in library()
    return any(key in entry.value for key in RATE_KEYS) or ("species" in entry and not is_library)


def _overrides(entry: Field, naming_key: str, kind: str) -> dict[str, Field]:
    """What the entry changes in the problem that `naming_key` names. Other keys are refused."""
    known = (*KEYS, "file", *(format.key for format in FORMATS))
    allowed, given = ("name", "description", *OVERRIDES), entry.mapping()
    with Faults() as faults:
        with faults.gather():
            entry.allow_keys(known)
        for key, field in given.items():
            with faults.gather():
                if key in known and key not in (naming_key, *allowed):
                    field.refuse(f"{kind} takes only {', '.join(OVERRIDES)}.")
    return {key: given[key] for key in allowed if key in entry and key != naming_key}
