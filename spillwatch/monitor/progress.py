"""Progress bars for long work, on stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

from spillwatch.records import Tick

# Given a label and an amount of work, a context in which each finished part is reported.
Progress: TypeAlias = Callable[[str, int], AbstractContextManager[Tick]]

_PLAIN_LINES = 5


@contextmanager
def silent(_label: str, _total: int) -> Iterator[Tick]:
    """Show nothing."""
    yield lambda _amount: None


@contextmanager
def bars(label: str, total: int) -> Iterator[Tick]:
    """A live bar on a terminal; in a log, a few plain lines."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        columns = progress.Progress.get_default_columns()
        with progress.Progress(
            *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    done = 0

    def tick(amount: int) -> None:
        nonlocal done
        before, done = done, done + amount
        if done * _PLAIN_LINES // total > before * _PLAIN_LINES // total:
            console.out(f"{label}: {done / total:.0%}", highlight=False)

    console.out(label, highlight=False)
    yield tick
