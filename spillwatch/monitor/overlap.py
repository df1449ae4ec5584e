"""Independent steps at the same time, where one alone would leave a core idle."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def meanwhile(task: Callable[[], Result], threads: int) -> Iterator[Callable[[], Result]]:
    """Yields a function that gives the task's result, or raises its error.

    The task runs beside the block; or if ``threads`` is 1, when its result is asked for.
    """
    if threads == 1:
        yield cache(task)
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(task).result
