"""The stored studies that another one reuses. It holds links to their files until it has read them.

    reuse/NUMBER-ID/result.nc, or else request.json and checkpoint

So they may be deleted, and the server may restart, as soon as the new study is accepted.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mprk_service.errors import Fault, InputError, shown
from mprk_service.limits import Limits
from mprk_service.reuse.taking import Reuse
from mprk_service.running.plan import Batch
from mprk_service.study.study import accepted_study, parse_study
from mprk_workers.storage.data_folder import Store
from mprk_workers.storage.earlier_results import Pieces, opened, pieces_from
from mprk_workers.storage.side_work import write_saved

_RESULT, _UNFINISHED = ("result.nc",), ("request.json", "checkpoint")


def hold(store: Store, ids: Sequence[str], folder: Path) -> Path:
    """Link the files of these studies into a new folder."""
    for number, id in enumerate(ids):
        (own := folder / f"{number:05}-{id}").mkdir(parents=True)
        for names in (_RESULT, _UNFINISHED, _RESULT):  # it may finish meanwhile
            with suppress(FileNotFoundError):
                for name in names:
                    _link(store.path(id, name), own / name)
                break
        else:
            raise InputError(Fault("reuse", f"the study {shown(id)} has no runs on the disk."))
    return folder


def held_pieces(
    folder: Path, scratch: Path, request: str, saved: Sequence[Batch], reused: int
) -> Pieces:
    """What the held studies give to the study `request`. It runs in a side process."""
    yield from pieces_from(_results(folder, scratch), accepted_study(request), saved, reused)


def count_known(folder: Path, body: bytes, limits: Limits) -> dict[str, Any]:
    """What a dry run says of the held studies. It runs in a side process too."""
    reuse = Reuse(parse_study(body, limits))
    for name, path in _results(folder, folder.parent):
        with opened(path) as result:
            for _ in reuse.take(result, name, values=False):
                pass
    return {"reused_runs": reuse.runs, "reuse": reuse.words}


def _results(folder: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    for own in sorted(folder.iterdir()):
        if not (path := own / "result.nc").exists():
            request = (own / "request.json").read_text(encoding="utf-8")
            write_saved(path := scratch / "partial.nc", request, own / "checkpoint")
        yield f"study {own.name.partition('-')[2]}", path


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no links
        shutil.copyfile(source, target)
