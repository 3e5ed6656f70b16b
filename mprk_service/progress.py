"""A progress bar with the time left, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TypeAlias

from rich import progress
from rich.console import Console

Report: TypeAlias = Callable[[int, int, str], None]
"""Takes the runs done, the runs in all, and a message that may be empty."""


@contextmanager
def progress_bar(name: str, show: bool | None = None) -> Iterator[Report]:
    """Give a function that moves the bar, and prints each new message once.

    Unless `show` decides, the bar shows only in a terminal, or a notebook that has ipywidgets.
    """
    console = Console(stderr=True)
    watched = bool(find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal
    visible = watched if show is None else show
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,}/{task.total:,} runs"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        disable=not visible,
        redirect_stdout=False,
    )
    task, said = bar.add_task(name, total=0, visible=False), {""}

    def report(done: int, total: int, message: str) -> None:
        bar.update(task, completed=done, total=total, visible=True)
        if message not in said and show is not False:
            said.add(message)
            console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)

    with bar:
        yield report
