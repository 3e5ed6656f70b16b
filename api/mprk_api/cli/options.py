"""Groups of options that several commands take."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from mprk_service.results.selection import Selectors

_Labels = Annotated[list[str] | None, typer.Option(help="Select by label; repeat for several.")]


@dataclass(frozen=True)
class Selection:
    problem: _Labels = None
    scheme: _Labels = None
    family: Annotated[str | None, typer.Option(help="Select one family.")] = None
    steps: _Labels = None
    dt: _Labels = None
    rtol: _Labels = None

    def selectors(self) -> "Selectors":
        from mprk_service.results.selection import SELECTABLE, Selectors

        return Selectors({k: v for k in SELECTABLE if (v := getattr(self, k))}, self.family)


@dataclass(frozen=True)
class Stepping:
    steps: Annotated[str | None, typer.Option(metavar="M", help="The number of steps.")] = None
    dt: Annotated[str | None, typer.Option(metavar="H", help="The first step.")] = None
    growth: Annotated[str | None, typer.Option(metavar="G", help="Each step over the last.")] = None
    rtol: Annotated[str | None, typer.Option(metavar="R", help="Adaptive steps.")] = None
    atol: Annotated[
        str | None, typer.Option(metavar="A", help="With --rtol. Or by species: X=1e-9,Y=1.")
    ] = None
    max_steps: Annotated[str | None, typer.Option(metavar="N", help="With --rtol.")] = None
    max_step: Annotated[
        str | None, typer.Option(metavar="H", help="With --rtol: the longest step.")
    ] = None


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass among the command's parameters as the options that it holds."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }

    @wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    spread = [p for name, p in parameters.items() if name not in groups]
    spread += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {p.name: p.annotation for p in spread}
    return gathered
