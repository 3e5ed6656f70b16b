"""What a reader must know before trusting a ranking. It all follows from the result's variables."""

import json
import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from mprk_service.integration.status import Status
from mprk_service.presentation.wording import counted, listed, number
from mprk_service.ranking.cases import Cases, Kind, labels_at, values
from mprk_service.running.far_off import FAR_OFF

_REFERENCES = {
    Kind.UNTRUSTED: "The reference of {problems} is too inaccurate to judge by: its own error "
    "reaches {error}. The errors in {cases} are left out.",
    Kind.HIDDEN: "The reference of {problems} cannot tell the schemes apart: its own error, up to "
    "{error}, hides their differences. The errors in {cases} are left out.",
    Kind.BLURRED: "The reference of {problems} has an error of up to {error}. In {cases}, several "
    "schemes are below that, and count as equal.",
}


NOT_MEASURED = "No error was measured, since the study says reference: false."
# For each warning, the note in a result's message that says the same.
_WITHIN_SENTENCE = r"(?:(?!\. ).)*"
_ECHOES = {
    "is too inaccurate to judge by": rf"The reference of {_WITHIN_SENTENCE} is too uncertain to "
    r"judge by: its own error is about \S+( |$)",
    "times rtol off.": rf"(?:^|(?<=\. )){_WITHIN_SENTENCE} at rtol = \S+ ends \S+ off, more than "
    r"\S+ times rtol\. [^.]*\.( |$)",
}


def wants_reference(result: xr.Dataset) -> bool:
    written = json.loads(result.attrs.get("study", "{}")).get("reference")
    return str(written).casefold() not in ("false", "no")


def without_echoes(message: str, warnings: Sequence[str]) -> str:
    """A result's message, less what the warnings say too."""
    for warning, note in _ECHOES.items():
        if any(warning in text for text in warnings):
            message = re.sub(note, "", message)
    return message.strip()


def caveats(cases: Cases) -> list[str]:
    return [text for text in (_unfinished(cases), *_references(cases), _off_target(cases)) if text]


def scope(cases: Cases) -> str:
    """A sentence for the verdict, if it does not rest on all cases."""
    judged, total = int(cases.judged(slice(None)).sum()), cases.kind.size
    share = f"{judged:,} of {counted(total, 'case')}"
    if cases.begun_only or (cases.kind == Kind.UNFINISHED).any():
        return f"The result is partial, so this rests on the finished runs of {share}."
    return f"The references can judge {share}." * (judged < total)


def _unfinished(cases: Cases) -> str:
    taken, total = int((cases.kind < Kind.UNFINISHED).sum()), cases.kind.size
    if not taken:
        return "This result is partial: no run has finished."
    if cases.begun_only:
        return (
            "This result is partial: no problem is finished at any step size. Only the schemes "
            f"that have run are ranked, on {taken:,} of {counted(total, 'case')}."
        )
    return (taken < total) * (
        f"This result is partial: only the finished cases are ranked, {taken:,} of {total:,}. "
        "A case is one problem at one step size."
    )


def _references(cases: Cases) -> list[str]:
    found = []
    for kind, sentence in _REFERENCES.items():
        if (chosen := cases.kind == kind).any():
            problems = np.flatnonzero(chosen.any(axis=(1, 2)))
            errors = (np.where(chosen[at], cases.reference_error(at), 0) for at in cases.blocks)
            words = {
                "problems": listed(labels_at(cases.result["problem"], problems[:3]), len(problems)),
                "error": number(max(error.max() for error in errors)),
                "cases": f"{chosen.sum():,} of {counted(chosen.size, 'case')}",
            }
            found.append(sentence.format(**words))
    return found


def _off_target(cases: Cases) -> str:
    if cases.axis != "rtol":
        return ""
    result, rtol = cases.result, cases.result["rtol"].values
    count, worst, where = 0, 0.0, (0, 0, 0)
    for rows in cases.blocks:
        reference = np.nan_to_num(cases.reference_error(rows))
        for part in cases.parts:
            error = values(result, "error_end", problem=rows, scheme=part)
            off = (error > FAR_OFF * rtol) & (error > 10 * reference)
            off &= cases.status(rows, part) == Status.OK
            factors = np.where(off, error / rtol, 0)
            count += int(off.sum())
            if factors.max() > worst:
                p, s, k = map(int, np.unravel_index(factors.argmax(), factors.shape))
                worst, where = factors.max(), (rows.start + p, part.start + s, k)
    if not count:
        return ""
    problem, scheme = (
        labels_at(result[name], np.array([at]))[0]
        for name, at in zip(("problem", "scheme"), where, strict=False)
    )
    return (
        f"{counted(count, 'adaptive run')} ended more than {FAR_OFF:,} times rtol off. "
        f"The worst is {scheme} on {problem}, with an error of {number(worst * rtol[where[2]])} "
        f"at rtol = {rtol[where[2]]:g}. "
        "Try a smaller atol or rtol; on a stiff problem, take RODAS4mp."
    )
