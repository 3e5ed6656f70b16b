"""A study for a person to read: its text, and the flows that were understood from it."""

import json
from contextlib import suppress
from typing import Any

import yaml

from mprk_service.model.problem import OUTSIDE
from mprk_service.reading.encoding import decode
from mprk_service.study.study import Study

_MOST_PROBLEMS, _MOST_FLOWS = 12, 150


def as_written(data: bytes) -> str:
    """The text of a study that was read without fault, changed as little as can be."""
    with suppress(UnicodeDecodeError):
        if b"\0" not in data:
            return data.decode("utf-8-sig")
    return decode(data, "study")


def as_yaml(study: str) -> str:
    """The JSON of a study, as a result carries it, written as YAML."""
    text: str = yaml.safe_dump(
        json.loads(study), sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    return text


def flow_diagrams(study: Study) -> list[dict[str, Any]]:
    """What the page draws: the first flows of the first problems.

    Each flow is [origin, target], with None for the outside.
    """
    diagrams: dict[str, dict[str, Any]] = {}
    for entry in study.problems.entries:
        if len(diagrams) == _MOST_PROBLEMS:
            break
        problem, flows = entry.problem, list(dict.fromkeys(entry.problem.flows))
        linked = {end for flow in flows for end in flow}
        alone = [name for i, name in enumerate(problem.species) if i not in linked]
        diagram = {
            "name": entry.name,
            "species": len(problem.species),
            "flow_count": len(flows),
            "flows": [
                [None if end == OUTSIDE else problem.species[end] for end in flow]
                for flow in flows[:_MOST_FLOWS]
            ],
            "constant": alone[:_MOST_FLOWS],
        }
        diagrams.setdefault(entry.name, diagram)
    return list(diagrams.values())
