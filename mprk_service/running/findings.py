"""What a note rests on, so that it can follow its runs into another study.

A batch names only the first run with each kind of trouble. So its other runs may be reused only
together with that one, since else their trouble would go untold.
"""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from mprk_service.diagnostics.notes import Note
from mprk_service.study.study import Study

PROBLEM, VARIANT, FAMILY, MEMBER = "\0p", "\0v", "\0f", "\0m"
"""They stand in a finding's words for names and labels, which another study may change."""
_MOST_KEPT = 256  # by a result, unless it has more topics

Run: TypeAlias = tuple[int, int, int]
"""Its positions among the study's problems, schemes and step sizes."""


class Finding(NamedTuple):
    pattern: Note
    run: Run
    """The one that it names."""
    first: Run
    last: Run
    """The corners of the box of runs that may have the same trouble."""
    lasting: bool = True
    """Whether that run has the trouble each time, and in every study."""

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Finding":
        pattern, run, first, last, lasting = fields
        return cls(Note(*pattern), tuple(run), tuple(first), tuple(last), lasting)

    def note(self, study: Study) -> Note:
        problem, variant, _ = next(study.problems.parts(self.run[0], self.run[0] + 1))
        scheme, member, _ = next(study.schemes.parts(self.run[1], self.run[1] + 1))
        names = {
            PROBLEM: problem.name,
            VARIANT: problem.labels(variant, variant + 1)[0],
            FAMILY: scheme.family.name,
            MEMBER: scheme.labels(member, member + 1)[0],
        }
        subject, text = (
            re.sub("|".join(names), lambda found: names[found[0]], words)
            for words in (self.pattern.subject, self.pattern.text)
        )
        return self.pattern._replace(subject=subject, text=text)


class Findings:
    """Those of a whole result. If they get many, neighbours on one topic join their boxes."""

    def __init__(self, study: Study) -> None:
        self._study, self._count = study, 0
        self._by_topic: defaultdict[tuple[object, ...], dict[Finding, None]] = defaultdict(dict)

    def __iter__(self) -> Iterator[Finding]:
        return (finding for group in self._by_topic.values() for finding in group)

    def add(self, findings: Iterable[Finding]) -> None:
        problems, schemes = self._study.problems, self._study.schemes
        for finding in findings:
            entry, scheme = finding.run[:2]
            family = next(schemes.parts(scheme, scheme + 1))[0].family.name
            subject = family if finding.pattern.subject == FAMILY else ""
            topic = finding.pattern.kind, bisect_right(problems.starts, entry), subject
            group = self._by_topic[*topic, finding.lasting]
            self._count += finding not in group
            group[finding] = None
        while self._count > max(_MOST_KEPT, 2 * len(self._by_topic)):
            for key, group in self._by_topic.items():
                alike = sorted(group, key=lambda finding: (finding.first[2], finding.first))
                pairs = (alike[i : i + 2] for i in range(0, len(alike), 2))
                self._by_topic[key] = dict.fromkeys(_joined(p[0], p[-1]) for p in pairs)
            self._count = sum(map(len, self._by_topic.values()))


def _joined(kept: Finding, other: Finding) -> Finding:
    first: Any = tuple(map(min, kept.first, other.first))
    last: Any = tuple(map(max, kept.last, other.last))
    return kept._replace(first=first, last=last)
