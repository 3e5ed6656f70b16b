"""Tells KPP files from others, and puts their includes in place."""

import os
import re
from functools import partial
from pathlib import Path

from mprk_service.errors import Fault, shown
from mprk_service.frontend.formats.format import NamedFile
from mprk_service.frontend.formats.kpp.sections import Origin, Passage, line_mark, sections
from mprk_service.reading.encoding import decode

ENDINGS = (".def", ".kpp", ".spc", ".eqn")
STOCK_ATOMS = ("atoms", "atoms.kpp")
"""KPP's periodic table. It is not needed, since atoms need no declaration here."""
_DEEPEST = 10
"""How many files may include each other in a chain, as in KPP."""


def is_kpp(file: NamedFile) -> bool:
    return file.path.suffix.lower() in ENDINGS


def is_text(text: str) -> bool:
    """Whether it is a mechanism, and not the name of a file."""
    return ";" in text or "\n" in text.strip() or text.startswith("//# ")


def read_text(file: NamedFile) -> str:
    """The mechanism as one text, with comments that keep each line's file and number."""
    return _with_includes([file])


def _with_includes(chain: list[NamedFile]) -> str:
    """The text of the last file of `chain`, in which each file includes the next."""
    file = chain[-1]
    text = line_mark(file.path.name, 1) + _decoded(file)
    origin = Origin(text, partial(Fault, chain[0].title))
    parts, position = [], 0
    for command, head, body in sections(origin):
        if command not in ("INCLUDE", "MODEL"):
            continue
        name = next(body.pieces(r"[^\s;]+"), None) or head.refuse(f"#{command} names no file.")
        if included := _included(name, ".def" if command == "MODEL" else "", chain):
            parts += [text[position : head.start], "\n", _with_includes([*chain, included])]
            parts += ["\n", line_mark(*origin.locate(name.start))]
            position = name.start + len(name.text)
    return "".join([*parts, text[position:]])


def _included(name: Passage, ending: str, chain: list[NamedFile]) -> NamedFile | None:
    """The file that a command names; None for the stock atoms, if they are not at hand."""
    wanted = name.text.replace("\\", "/").removesuffix(ending) + ending
    is_at_hand = chain[0].is_at_hand
    if is_at_hand:
        path = Path(wanted) if is_at_hand(wanted) else None
        lack = "among those that you chose. Select the mechanism with all files that it includes."
    else:
        path = _on_disk(wanted, chain)
        lack = f"in {chain[-1].path.parent.absolute()}, or in $KPP_HOME/models."
    if not path:
        if wanted in STOCK_ATOMS:
            return None
        name.refuse(f"there is no file {shown(wanted)} {lack}")
    if any(path.name == f.path.name if is_at_hand else path.samefile(f.path) for f in chain):
        circle = " includes ".join([*(file.path.name for file in chain), path.name])
        name.refuse(f"the includes go in a circle: {circle}.")
    if len(chain) > _DEEPEST:
        name.refuse(f"the includes are more than {_DEEPEST} deep.")
    return chain[-1].include(str(path.absolute()))


def _on_disk(wanted: str, chain: list[NamedFile]) -> Path | None:
    folders = [chain[-1].path.parent, chain[0].path.parent]
    if models := os.environ.get("KPP_MODEL"):
        folders.append(Path(models))
    if home := os.environ.get("KPP_HOME"):
        folders.append(Path(home, "models"))
    return next((f / wanted for f in folders if os.path.isfile(f / wanted)), None)  # noqa: PTH113


def _decoded(file: NamedFile) -> str:
    """KPP's own syntax is ASCII, so a code page that is guessed wrongly spoils only comments."""
    data = file.data
    if b"\0" not in data[:4]:  # else UTF-16 or UTF-32
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
        # Control characters may stand in comments. Elsewhere their stand-in is refused in place.
        text = re.sub("[\f\v]", " ", text.rstrip("\x00\x1a"))
        data = re.sub("[\x00-\x08\x0e-\x1f\x7f-\x9f]", "\ufffd", text).encode()
    return decode(data, file.title)
