"""Write a study's result as one NetCDF file, from the batches that are done."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from mprk_service.diagnostics.notes import Note, as_attributes
from mprk_service.integration.ensemble import Pause, never_stop
from mprk_service.integration.status import Status
from mprk_service.model.problem import Problem
from mprk_service.results.assemble import Assembler, SavedBatches
from mprk_service.results.layout import names_in, run_variables, state_sizes
from mprk_service.results.names import names_attribute
from mprk_service.results.netcdf import Writer, slabs, writing
from mprk_service.results.variables import (
    FORMAT_VERSION,
    LONG_NAMES,
    MASS_KINDS,
    RUN_NAMES,
    STABILITY,
    status_flags,
)
from mprk_service.running.plan import blocks, tiles
from mprk_service.schemes.catalogue import parameter_names
from mprk_service.study.content_keys import study_key
from mprk_service.study.members import members
from mprk_service.study.scheme_checks import size_limits
from mprk_service.study.study import Study

_LABELS_AT_ONCE = 2**15
_BYTES_BESIDE_A_LABEL = 48
"""About what the parameters of one problem or scheme take."""


def result_bytes(study: Study) -> int:
    """About the size of the file."""
    per_run = sum(variable.bytes for variable in run_variables(study).values())
    references = 8 * study.problems.size * math.prod(state_sizes(study).values())
    return (
        study.runs * per_run
        + references
        + sum(
            dimension.size * (dimension.label_width + _BYTES_BESIDE_A_LABEL)
            for dimension in (study.problems, study.schemes)
        )
    )


def write_result(
    path: Path,
    study: Study,
    saved: SavedBatches,
    notes: Iterable[Note],
    pause: Pause = never_stop,
    attributes: Mapping[str, object] | None = None,
) -> None:
    """Writes one tile at a time. Runs that are not saved get the status not_run.

    The `notes` become the attributes `message` and `diagnostics`, beside any further `attributes`.
    `pause` is called between the pieces, and may raise to stop the writing.
    """
    assembler, complete = Assembler(study, saved), True
    long_names = LONG_NAMES | _output_texts(study)
    of_runs = ["problem", "scheme", study.step_axis.name]
    sizes = dict(zip(of_runs, study.shape, strict=True))
    notes = [*notes, *size_limits(study.schemes.entries)]
    with writing(path, result_bytes(study)) as writer:
        about = {"name": study.name, "study": study.text} | as_attributes(notes)
        writer.attributes({k: text for k, text in about.items() if text} | _provenance(saved))
        writer.attributes(attributes or {})

        def define(name: str, dimensions: list[str], kind: object, coordinates: list[str]) -> None:
            attributes = {
                "long_name": long_names.get(name, f"parameter {name.removeprefix('param_')}")
            }
            attributes |= {"coordinates": " ".join(coordinates)} if coordinates else {}
            writer.define(name, {d: sizes[d] for d in dimensions}, kind, attributes)

        axis = study.step_axis
        reported = dict.fromkeys(
            name for entry in study.problems.entries for name in entry.reported
        )
        of_problem = {f"param_{name}": "f8" for name in reported}
        longest = max(len(entry.family.name.encode()) for entry in study.schemes.entries)
        of_scheme: dict[str, object] = {"family": longest, "order": "i4"}
        of_scheme |= dict.fromkeys(parameter_names(study.families), "f8")
        for name, kind in ({"problem": study.problems.label_width} | of_problem).items():
            define(name, ["problem"], kind, [])
        for name, other in ({"scheme": study.schemes.label_width} | of_scheme).items():
            define(name, ["scheme"], other, [])
        define(axis.name, [axis.name], "i8" if axis.name == "steps" else "f8", [])
        for name, variable in run_variables(study).items():
            sizes |= variable.inner
            define(name, [*of_runs, *variable.inner], variable.kind, [*of_problem, *of_scheme])
            if name in RUN_NAMES:
                writer.attributes(names_attribute(names_in(study, name)), name)
        define("reference_error", ["problem", axis.name], "f8", list(of_problem))
        for name in STABILITY if "stability" in study.analyses else ():
            define(name, ["scheme"], "f8", list(of_scheme))
        if "mass_kind" not in of_scheme:
            define("mass_kind", ["problem"], "i1", list(of_problem))
            _write_mass_kinds(writer, study)
        if "species" in sizes:
            species = list(study.stored_species)
            define("species", ["species"], max(len(name.encode()) for name in species), [])
            writer.write("species", (), np.array(species, dtype=object))
        if study.save:
            define("time", ["time"], "f8", [])
            writer.write("time", (), study.save.times)
        if study.save and study.reference:
            define("reference_state", ["problem", "time", "species"], "f8", list(of_problem))

        writer.write(axis.name, (), axis.values)
        _write_problems(writer, study, list(reported), pause)
        _write_schemes(writer, study, assembler, pause)
        for block in blocks(study):
            reference_error = np.full((block.stop - block.start, len(axis)), np.nan)
            rows = slice(block.start, block.stop)
            for tile in tiles(study, block):
                pause()
                arrays = assembler.tile(tile, reference_error)
                complete &= not (arrays["status"] == Status.NOT_RUN).any()
                region = rows, slice(tile.first_scheme, tile.last_scheme)
                for name, values in arrays.items():
                    writer.write(name, region, values)
            writer.write("reference_error", (rows,), reference_error)
            if study.save and study.reference:
                writer.write("reference_state", (rows,), assembler.reference_state(block))
        writer.attributes(status_flags(complete=complete), "status")
        for_reuse = {"key": study_key(study), "findings": list(assembler.findings)}
        writer.attributes({"contents": json.dumps(for_reuse)})


def _output_texts(study: Study) -> dict[str, str]:
    """Each output's long name. Problems may give one name to different expressions."""
    texts = defaultdict[str, dict[str, None]](dict)
    for entry in study.problems.entries:
        for output in entry.problem.outputs.named if entry.problem.outputs else ():
            texts[output.variable][output.text] = None
    return {name: " or ".join(found) for name, found in texts.items()}


def _write_problems(writer: Writer, study: Study, names: list[str], pause: Pause) -> None:
    for region in slabs([study.problems.size], _LABELS_AT_ONCE):
        pause()
        start, stop = region[0].start, region[0].stop
        writer.write("problem", region, np.array(study.problems.labels(start, stop), dtype=object))
        columns = {name: np.full(stop - start, np.nan) for name in names}
        at = 0
        for entry, first, last in study.problems.parts(start, stop):
            for name, values in zip(entry.reported, entry.grid.points(first, last), strict=True):
                columns[name][at : at + last - first] = values
            at += last - first
        for name, values in columns.items():
            writer.write(f"param_{name}", region, values)


def _write_mass_kinds(writer: Writer, study: Study) -> None:
    def kind(problem: Problem) -> str:
        return "given" if problem.masses_given else "derived" if problem.masses else "sum"

    writer.attributes(names_attribute(MASS_KINDS), "mass_kind")
    entries = study.problems.entries
    codes = np.array([MASS_KINDS.index(kind(entry.problem)) for entry in entries], dtype=np.int8)
    writer.write("mass_kind", (), np.repeat(codes, [entry.grid.size for entry in entries]))


def _write_schemes(writer: Writer, study: Study, assembler: Assembler, pause: Pause) -> None:
    for region in slabs([study.schemes.size], _LABELS_AT_ONCE):
        pause()
        start, stop = region[0].start, region[0].stop
        table = members(study, start, stop)
        columns = {
            "scheme": np.array(study.schemes.labels(start, stop), dtype=object),
            "family": np.array(list(study.families), dtype=object)[table.family],
            "order": table.order,
            **{name: table.parameter(name) for name in parameter_names(study.families)},
            **(assembler.stability(start, stop) if "stability" in study.analyses else {}),
        }
        for name, values in columns.items():
            writer.write(name, region, values)


def _provenance(saved: SavedBatches) -> dict[str, object]:
    versions, words = saved.provenance.versions, saved.provenance.words
    return {
        "format_version": np.int32(FORMAT_VERSION),
        **{name: v if isinstance(v, str) else np.int32(v) for name, v in versions.items()},
        "reused_runs": np.int64(saved.runs_reused),
    } | ({"reuse": words} if words else {})
