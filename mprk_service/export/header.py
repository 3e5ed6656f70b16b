"""Write the comment at the top of an exported file, which is the only place for users' text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from mprk_service import __version__
from mprk_service.export.event_words import events_in_words
from mprk_service.export.listing import Listing
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.status import Status
from mprk_service.running.single_run import SingleRun

_WIDTH = 96
_SMALL_STACK_KB = 32  # any thread has that much, so it needs no mention
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# A trigraph can be a backslash, which joins lines. Fortran's preprocessor reads C's comments too.
_COMMENT_BREAKERS = re.compile(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)")


def header(run: SingleRun, name: str, listing: Listing, *, solver: bool) -> list[str]:
    """Lines of ASCII that are harmless in the comments of all the languages."""
    lines = []
    for paragraph in map(_harmless, _paragraphs(run, name, listing, solver)):
        indent = " " * 6 if paragraph.startswith((" ", "Problem:", "Scheme:", "Source:")) else ""
        lines += textwrap.wrap(paragraph, _WIDTH, subsequent_indent=indent) or [""]
    return lines


def _paragraphs(run: SingleRun, name: str, listing: Listing, solver: bool) -> Iterator[str]:
    problem, method, language = run.ensemble.problem, run.ensemble.method, listing.language
    # Python would take an encoding from the first two lines, so they hold no text of a user's.
    title = "A solver for many cells" if solver else "One time step"
    yield from (f"{title} in {language.title}, written by mprk-service {__version__}.", "")
    yield f"Problem: {run.problem}"
    yield f"Scheme:  {run.scheme}, of order {method.order}"
    yield from (f"Source:  {method.family.source}", "", *language.usage(name), "")
    for paragraph in (_about_solver if solver else _about_step)(run.ensemble, name):
        yield from (paragraph, "")
    if events := events_in_words(run.ensemble):
        yield "THE EVENTS ARE LEFT OUT. End a call at each of these times, and apply them there:"
        yield from (*(f"  Event {i} {event}." for i, event in enumerate(events, 1)), "")
    if (
        language.uses_stack
        and (kilobytes := listing.most_doubles * 8 // 1000 + 1) > _SMALL_STACK_KB
    ):
        yield from (f"A call needs about {kilobytes:,} kB of stack for its arrays.", "")

    def table(array: str, names: Sequence[str], notes: Sequence[str]) -> Iterator[str]:
        values = run.ensemble.start[array][:, 0].tolist()
        for i, (label, value) in enumerate(zip(names, values, strict=True)):
            yield f"  {language.element(array, i)}  {label} = {value!r}{notes[i]}"

    yield f"Species ({len(problem.species)}), with their values at t = {problem.t_span[0]:.15g}:"
    yield from table("y", problem.species, ["  (signed)" if s else "" for s in problem.is_signed])
    read = set(problem.rates.code[:, 2:].ravel().tolist()).union(problem.rates.outputs)
    notes = ["" if 1 + i in read else "  (in no rate)" for i in range(len(problem.parameters))]
    for name in problem.pinned:
        notes[problem.parameters.index(name)] = (
            f"  (in a coefficient or mass: other values {'fail' if solver else 'give NaN'})"
        )
    yield from ("", f"Parameters ({len(notes)}), with their values:" if notes else "No parameters.")
    yield from table("parameters", problem.parameters, notes)


def _about_step(run: Ensemble, name: str) -> Iterator[str]:
    yield (
        f"{name}_step advances y in place from t to t + dt, and {name}_defaults gives the values "
        "listed below. They keep no state, so many threads may call them at once."
    )
    yield _guarantees(run)


def _about_solver(run: Ensemble, name: str) -> Iterator[str]:
    yield (
        f"{name}_solve advances y in place from t to t_end, and returns how many cells failed. "
        f"{name}_defaults gives the values listed below, for one cell. They keep no state."
    )
    equal = "equal steps of at most its dt, or one step if that is 0."
    if run.method.family.adaptive:
        yield (
            "Each step's error is held to about atol + rtol * |y|, with one atol for each species. "
            "A cell's dt is the first step to try, or 0 to let the solver choose; it returns the "
            f"step to try next. With rtol = 0, each cell takes {equal}"
        )
    else:
        yield f"This scheme has no error estimate, so whatever rtol is, each cell takes {equal}"
    yield (
        "A cell that fails keeps its last good state, and disturbs no other. Its status says why:"
        f" {Status.NOT_FINITE:d}, a value is not finite; {Status.NEGATIVE_RATE:d}, the rate of a "
        f"flow is negative; {Status.STEP_LIMIT:d}, too many or too short steps; {Status.FAILED:d}, "
        "t_end is before t, or a tolerance or dt is negative or NaN. Otherwise it is 0."
    )
    if run.method.family.positive:
        exception = ", unless the species is signed" if run.problem.signed else ""
        yield (
            f"A negative value in y is set to 0 first, and no result is negative{exception}. Net "
            "rates were split into flows by the signs that t, the parameters and constants such as "
            "1 - p have below. For other signs, export again with --set."
        )
    else:
        yield "This scheme takes negative values as they are, and can give some."


def _guarantees(run: Ensemble) -> str:
    if not run.method.family.positive:
        return (
            "This scheme can give negative values. If a value overflows or is NaN, all of y "
            "becomes NaN. Parameters may have any values."
        )
    exception = "Signed species may have any sign. For the others: " if run.problem.signed else ""
    return exception + (
        "The result is never negative. All of y becomes NaN instead if y, dt or the rate of a flow "
        "is negative, or if a value overflows or is NaN. Parameters may have other values than "
        "below. But net rates were split into flows by the signs that t, the parameters and "
        "constants such as 1 - p have there. With other signs the step solves the right equations "
        "by other flows than mprk solve would, or gives NaN. Then export again, with --set."
    )


def _harmless(text: str) -> str:
    return _COMMENT_BREAKERS.sub(" ", "".join(map(_plain, unicodedata.normalize("NFKD", text))))


def _plain(character: str) -> str:
    if " " <= character <= "~" and character != "\\":
        return character
    if character.isspace():
        return " "
    if unicodedata.combining(character):
        return ""
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        letter = greek[2].replace("LAMDA", "LAMBDA")
        return f"<{letter.lower() if greek[1] == 'SMALL' else letter.title()}>"
    return f"<U+{ord(character):04X}>"
