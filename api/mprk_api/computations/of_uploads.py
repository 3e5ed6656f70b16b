"""What becomes of the editor's text when files are opened.

Where the text names a file, its content takes the name's place. Otherwise a study is opened, a
model gets a new study, and a CSV file is offered as a table.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from mprk_api.computations.uploaded_files import Uploaded, as_text, file_key, folded
from mprk_service.errors import Fault, InputError
from mprk_service.frontend.formats.catalogue import format_of_file
from mprk_service.frontend.named_files import OWN_ENDINGS
from mprk_service.frontend.sources import is_written_out
from mprk_service.limits import Limits
from mprk_service.reading.csv_layout import table_layout
from mprk_service.reading.csv_rows import decoded
from mprk_service.reading.csv_table import read_points
from mprk_service.reading.document import Document
from mprk_service.reading.field import Field
from mprk_service.reading.yaml_editing import rewritten
from mprk_service.reading.yaml_spans import Located
from mprk_service.reading.yaml_writing import on_one_line

Files = Mapping[str, bytes]
_PREVIEW_ROWS = 4
_FIXED_STEPS = "schemes: [MPRK22(1), MPRK43II(1/2), RODAS4mp]\nsteps: [100, 300, 1000]\nproblems:\n"
_NEW_STUDIES = {
    "file": f"{_FIXED_STEPS}  - ",
    "sbml": f"{_FIXED_STEPS}  - t_span: [0, 100]  # SBML holds no time span: give yours\n    ",
    "kpp": "schemes: [RODAS3mp, RODAS4mp]\nrtol: [1e-2, 1e-3, 1e-4]\nproblems:\n"
    "  - parameters: {}  # such as {TEMP: [280, 300]}\n    ",
}
"""By the key that names the model, which follows."""
_KINDS = ("study", *_NEW_STUDIES, "table")
"""Each may name the later ones."""
_KPP_ORDER = (".kpp", ".def")
"""Likewise; other endings come last."""


@dataclass
class TableChoice:
    name: str
    x: str
    y: str
    problem: int
    """Its place among the study's own problems."""


class _Filled(NamedTuple):
    text: str
    used: set[str]
    trouble: str = ""
    """Why the other files are not in a study that was opened all the same."""


def opened(text: str, files: Files, line: int, limits: Limits) -> dict[str, Any]:
    """The new text, whether it is another study, a note on it, and any table that is on offer."""
    files = {name.replace("\\", "/").rpartition("/")[2] or "file": d for name, d in files.items()}
    for name, data in files.items():
        with _about(name):
            limits.check("body_bytes", len(data), name)
    if not any(data.strip() for data in files.values()):
        _refuse(f"{next(iter(files))} is empty.")
    kinds = {name: _kind(name, data, limits) for name, data in files.items()}
    named = _named(text, kinds, limits)
    new = {name: kind for name, kind in kinds.items() if name not in named and kind != "table"}
    is_new = "study" in new.values() or bool(new and not named)
    top, filled = "", _Filled(text, set())
    if is_new:
        top, filled = _new_study(new, files, limits)
    elif named:
        filled = _fill(text, files, line, limits)
    notes = [f"Opened {top}."] if is_new else []
    if filled.trouble:
        return {"text": filled.text, "is_new": True, "note": f"{notes[0]} {filled.trouble}"}
    if inside := [name for name in files if name in filled.used and name != top]:
        notes.append(f"The content of {', '.join(inside)} is now in the text.")
    left, table = [name for name in files if name not in filled.used], None
    if len(left) == 1 and kinds[left[0]] == "table":
        try:
            table = _offer(filled.text, left[0], files[left[0]], line, limits)
        except InputError as error:
            if not filled.used:
                raise
            notes.append(error.faults[0].message)
    elif left and not filled.used:
        _refuse("The study names none of these files. Open one table at a time.")
    elif left:
        notes.append(f"Nothing names {', '.join(left)}, so that was left out.")
    return {"text": filled.text, "is_new": is_new, "note": " ".join(notes), "table": table}


def with_table(text: str, files: Files, choice: TableChoice, limits: Limits) -> dict[str, Any]:
    """The text with two columns of the file as a table. An old one keeps its other keys."""
    file, data = next(iter(files.items()))
    if not choice.name.isidentifier():
        _refuse("A table's name has letters, digits and _, and starts with no digit.")
    with _about(file):
        points = read_points(data, choice.x, choice.y, file)
    study = _located(text, limits)
    with _about(""):
        problems = _own_problems(study.top)
        if choice.problem not in range(len(problems)):
            _refuse("That problem is no longer in the text. Open the file again.")
        problem, wanted = problems[choice.problem], deepcopy(study.top.value)
        tables = {name: table.value for name, table in problem["tables"].mapping().items()}
        old = tables.get(choice.name)
        kept = {k: v for k, v in old.items() if k != "file"} if isinstance(old, dict) else {}
        holder = wanted
        for part in problem.place:
            holder = holder[part]
        holder["tables"] = tables | {choice.name: kept | points}
        text = rewritten(text, study, wanted, only=(*problem.place, "tables"))
    note = f"{'Replaced' if choice.name in tables else 'Added'} the table {choice.name}, "
    note += f"with {len(points['x']):,} points. Formulas call it as {choice.name}(t)."
    return {"text": text, "is_new": False, "note": note, "table": None}


def _kind(name: str, data: bytes, limits: Limits) -> str:
    file = Uploaded({name: data}, limits).open(Path(name), name, Field(None, limits, name))
    if format := format_of_file(file):
        return format.key

    def has(*keys: str) -> bool:
        """Seen from the bytes, since a file with a slip in it is still of its kind."""
        pattern = rf"(?:^|[{{,])[^\w#\n]*(?:{'|'.join(keys)})[\"' ]*:".encode()
        return re.search(pattern, data.replace(b"\0", b""), re.MULTILINE) is not None

    if has("problems", "schemes"):
        return "study"
    if not name.lower().endswith(OWN_ENDINGS):
        return "table"
    return "file" if has("species", *_NEW_STUDIES) else "study"


def _named(text: str, kinds: Mapping[str, str], limits: Limits) -> set[str]:
    """The files that the text names."""
    try:
        with _about(""):
            study = _located(text, limits)
            return {name for name in kinds if _mentions(study, name)}
    except InputError:
        # A text that cannot be read may name them, and then they must not take its place.
        if any(file_key(name) in folded(text) for name in kinds if kinds[name] != "study"):
            raise
        return set()


def _new_study(kinds: Mapping[str, str], files: Files, limits: Limits) -> tuple[str, _Filled]:
    """From the file that names the others, with that file's name."""

    def rank(name: str) -> tuple[int, int]:
        endings = (*_KPP_ORDER, Path(name).suffix.lower())
        return _KINDS.index(kinds[name]), endings.index(endings[-1])

    highest = min(map(rank, kinds))
    tops = [name for name in kinds if rank(name) == highest]
    for top in tops:
        if kinds[top] == "study":
            with _about(top):
                text = as_text(files[top], top)
            others = {name: data for name, data in files.items() if name != top}
            try:
                filled = _fill(text, others, 0, limits) if others else _Filled(text, set())
            except InputError as error:
                filled = _Filled(text, set(), f"The rest was left out. {error.faults[0].message}")
        else:
            stem, name = (on_one_line(each, as_json=False) for each in (Path(top).stem, top))
            text = f"name: {stem}\n{_NEW_STUDIES[kinds[top]]}{kinds[top]}: {name}\n"
            filled = _fill(text, files, 0, limits)
        if set(tops) <= filled.used | {top}:
            break
    else:
        _refuse(f"Open one study or model at a time: nothing names {' or '.join(tops)}.")
    return top, filled._replace(used=filled.used | {top})


def _fill(text: str, files: Files, line: int, limits: Limits) -> _Filled:
    study, uploaded = _located(text, limits), Uploaded(files, limits)
    with _about(""):
        for name in files:
            named = {path: field.line for path, field in _mentions(study, name)}
            if len(named) > 1:
                at_cursor = [path for path, at in named.items() if at == line]
                if len(at_cursor) != 1:
                    _refuse(
                        f"The study names {' and '.join(named)}, and a browser tells no folder. "
                        "Put the cursor on the line of one, and open that file."
                    )
                uploaded.stands_for(at_cursor[0])
        return _Filled(uploaded.fill(text, study), uploaded.used)


def _mentions(study: Located, file: str) -> list[tuple[str, Field]]:
    """The paths in the study that may mean the file, each with its field."""
    nothing = Uploaded({}, study.top.limits)
    nothing.whole(Document(study.top), Path())
    return [(path, field) for path, field in nothing.mentions if file_key(path) == file_key(file)]


def _offer(text: str, file: str, data: bytes, line: int, limits: Limits) -> dict[str, Any]:
    """The file's columns of numbers, their first rows as written, and where a table can go."""
    with _about(file):
        layout = table_layout(decoded(data, file), file)
    columns, study = layout.numeric_columns(), _located(text, limits)
    with _about(""):
        if not (problems := _own_problems(study.top)):
            _refuse(f"{file} can be a table of a problem of your own. Write its species first.")
        tables = [list(problem["tables"].mapping()) for problem in problems]
        naming = [field.place for _, field in _mentions(study, file) if "tables" in field.place]
    name = re.sub(r"^(?=\d)", "_", re.sub(r"\W+", "_", Path(file).stem))
    chosen = max((i for i, p in enumerate(problems) if (p.line or 0) <= line), default=0)
    for i, problem in enumerate(problems):
        if naming and naming[0][:-3] == problem.place:
            name, chosen = str(naming[0][-2]), i
    return {
        "file": file,
        "headings": list(columns.values()),
        "rows": [
            ["".join(row.cells[i : i + 1]) for i in columns]
            for row in layout.first_rows[:_PREVIEW_ROWS]
        ],
        "name": name,
        "problem": chosen,
        "problems": [
            {"name": str(problem["name"].value or problem.name), "tables": names}
            for problem, names in zip(problems, tables, strict=True)
        ],
    }


def _own_problems(top: Field) -> list[Field]:
    """Those that are written out, also under `file`."""
    found = []
    for key in ("problems", "holdout"):
        for entry in top[key].entries() if key in top and top[key].value else ():
            problem = entry
            while "file" in problem:
                problem = problem["file"]
            if isinstance(problem.value, dict) and is_written_out(problem):
                found.append(problem)
    return found


def _located(text: str, limits: Limits) -> Located:
    with _about("Mend the study first"):
        limits.check("body_bytes", len(text.encode()), "study")
        return Located(text, limits, "study")


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Turns a fault into a sentence that can stand alone. With no subject it names its own file."""
    try:
        yield
    except InputError as error:
        fault = error.faults[0]
        if fault.field == "files":
            raise
        message = fault.message.partition("\n")[0]
        if subject:
            _refuse(f"{subject}{f', line {fault.line}' if fault.line else ''}: {message}")
        own_file = re.match(r"([^:]+): (\1, line )?", message)
        if not own_file:
            _refuse(f"{fault.field}: {message}")
        _refuse(message[own_file.start(2) :] if own_file[2] else message)


def _refuse(sentence: str) -> NoReturn:
    raise InputError(Fault("files", sentence)) from None
