"""From what a user wrote: a study's size and outline."""

import json
from typing import Any

from mprk_service.limits import Limits
from mprk_service.study.outline import as_written, flow_diagrams
from mprk_service.study.scheme_checks import verified
from mprk_service.study.study import Study, accepted_study, parse_study
from mprk_workers.storage.submission import Submission


def submission(body: bytes, limits: Limits) -> Submission:
    return Submission.of(parse_study(body, limits), as_written(body))


def dry_run(body: bytes, limits: Limits) -> dict[str, Any]:
    return _size(parse_study(body, limits))


def draft_outline(body: bytes, limits: Limits) -> dict[str, Any]:
    return _outline(parse_study(body, limits))


def stored_outline(request: str) -> dict[str, Any]:
    return _outline(accepted_study(request))


def _size(study: Study) -> dict[str, Any]:
    groups = [vars(group) | {"text": str(group)} for group in verified(study.schemes.entries)]
    return {
        "name": study.name,
        "runs": study.runs,
        **dict(zip(("problems", "schemes", "step_sizes"), study.shape, strict=True)),
        "feasible_schemes": study.feasible_schemes,
        "verified": groups or None,
    }


def _outline(study: Study) -> dict[str, Any]:
    description = str(json.loads(study.text).get("description") or "")
    return _size(study) | {"description": description, "diagrams": flow_diagrams(study)}
