"""What it takes to store a study. The process that has checked the study hands this on."""

from dataclasses import dataclass
from typing import Self

from mprk_service.study.study import Study
from mprk_workers.storage.disk_room import bytes_needed


@dataclass(frozen=True)
class Submission:
    name: str
    runs: int
    request: str
    """The study as JSON."""
    written: str | None
    """The user's text."""
    bytes_needed: int

    @classmethod
    def of(cls, study: Study, written: str | None = None) -> Self:
        return cls(study.name, study.runs, study.text, written, bytes_needed(study))
