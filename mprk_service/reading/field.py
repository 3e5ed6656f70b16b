"""A value of the input together with its place, so that every refusal can name both."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self, TypeAlias, TypeVar

from mprk_service.errors import Fault, InputError, shown, suggest
from mprk_service.limits import Limits

Place: TypeAlias = tuple[str | int, ...]
"""The keys and list positions that lead from the top of the input to a value."""
T = TypeVar("T")
MOST_FAULTS = 50


def dotted(place: Place, root: str) -> str:
    """A place for a message, such as `problems[0].t_span`; `root` for the top itself."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in place)
    return "".join(parts).removeprefix(".") or root


@dataclass(frozen=True)
class Field:
    value: Any
    limits: Limits
    root: str
    """What the whole input is called: study, problem, scheme."""
    place: Place = ()
    lines: Callable[[], Mapping[Place, int]] = dict
    """Gives the line of each place. It is called only for a fault, since it may be slow."""

    @property
    def name(self) -> str:
        return dotted(self.place, self.root)

    @property
    def line(self) -> int | None:
        """Its line, or that of the nearest value around it that has one."""
        lines = self.lines()
        places = (self.place[:n] for n in range(len(self.place), 0, -1))
        return next((lines[place] for place in places if place in lines), None)

    def lines_moved_to(self, place: Place) -> dict[Place, int]:
        """The lines of this field and all inside it, as if it stood at `place`."""
        depth = len(self.place)
        inside = ((at, line) for at, line in self.lines().items() if at[:depth] == self.place)
        return {(*place, *at[depth:]): line for at, line in inside}

    def fault(self, message: str) -> Fault:
        return Fault(self.name, message, self.line)

    def refuse(self, message: str) -> NoReturn:
        raise InputError(self.fault(message)) from None

    def limit(self, name: str, amount: float) -> None:
        """Refuse this field if `amount` is past the limit of that name."""
        if amount > getattr(self.limits, name):
            self.limits.check(name, amount, self.name, self.line)

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and self.value.get(key) is not None

    def __getitem__(self, key: str) -> "Field":
        """The field under a key; its value is None if there is none."""
        return self._child(key, self.value.get(key))

    def holding(self, value: object) -> "Field":
        """A field in the same place with another value, so that its faults point here."""
        return replace(self, value=value)

    def required(self, key: str, example: str) -> "Field":
        """The field under a key. If there is none, the refusal shows `example` as a value."""
        if key not in self:
            self[key].refuse(f"is missing. For example: {key}: {example}")
        return self[key]

    def entries(self) -> list["Field"]:
        """The items of a list. A single value counts as a list of one."""
        if not isinstance(self.value, list):
            return [self]
        if not self.value:
            self.refuse("is empty. Give at least one value.")
        return [self._child(i, item) for i, item in enumerate(self.value)]

    def mapping(self, example: str = "{name: value}") -> dict[str, "Field"]:
        """The fields of a mapping, by key. No value counts as an empty mapping."""
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            self.refuse(f"must be a mapping such as {example}, but is {shown(self.value)}.")
        return {key: self._child(key, value) for key, value in self.value.items()}

    def allow_keys(self, known: Collection[str], kind: str = "key") -> None:
        """Refuse all other keys. `kind` is what the message calls one."""
        unknown = [(key, field) for key, field in self.mapping().items() if key not in known]
        if unknown:
            raise InputError(
                *(
                    field.fault(f"unknown {kind} {shown(key)}. {suggest(key, known)}")
                    for key, field in unknown[:MOST_FAULTS]
                )
            )

    def text(self) -> str:
        """A single number or text, as text without blanks around it."""
        if self.value is None:
            self.refuse("has no value.")
        if isinstance(self.value, dict | list | bool):
            self.refuse(f"must be a single number or text, but is {shown(self.value)}.")
        return str(self.value).strip()

    def choice(self, choices: Collection[str], kind: str) -> str:
        """The choice that the value spells, in any case. `kind` is what a refusal calls one."""
        text = self.text()
        spelt = {choice.casefold(): choice for choice in choices}
        if text.casefold() not in spelt:
            self.refuse(f"unknown {kind} {shown(text)}. {suggest(text, choices)}")
        return spelt[text.casefold()]

    def is_true(self) -> bool:
        """YAML gives it as text, and JSON as a value of its own."""
        word = str(self.value).casefold()
        if word not in ("true", "false", "yes", "no"):
            self.refuse("must be true or false.")
        return word in ("true", "yes")

    def _child(self, key: str | int, value: object) -> "Field":
        return Field(value, self.limits, self.root, (*self.place, key), self.lines)


class Faults:
    """Gathers the faults of independent checks, and raises them together at the end of `with`."""

    def __init__(self) -> None:
        self._found: list[Fault] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self._found.extend(error.faults)
        elif error is not None:
            return
        if self._found:
            faults = list(dict.fromkeys(self._found))[:MOST_FAULTS]
            if all(fault.line for fault in faults):
                faults.sort(key=lambda fault: fault.line or 0)
            raise InputError(*faults) from None

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Keep the faults that this block raises, and go on after it."""
        try:
            yield
        except InputError as error:
            self.keep(error)

    def keep(self, error: InputError) -> None:
        """Note an error's faults, or raise it if reading must stop."""
        # Going on past a limit would do the very work that the limit forbids.
        if len(self._found) >= MOST_FAULTS or any(fault.limit for fault in error.faults):
            raise error
        self._found.extend(error.faults)


def each(read: Callable[[Field], T], fields: Iterable[Field]) -> list[T]:
    """Read all the fields, and report all their faults together."""
    results = []
    with Faults() as faults:
        for field in fields:
            try:  # `gather` would cost more than most fields do
                results.append(read(field))
            except InputError as error:
                faults.keep(error)
    return results
