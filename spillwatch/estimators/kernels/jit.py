"""How kernels are compiled, cached and spread over threads."""

import hashlib
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from platformdirs import user_cache_path

from spillwatch.estimators.kernels.fragments import Fragment, Whole

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Without numba's runtime a kernel cannot allocate, and array views need no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SHARED = ("kernels", "risk")


def inline(function: Function) -> Function:
    """Compile a few instructions that dissolve into the calling kernel."""
    return _fragment(function, _OPTIONS | {"forceinline": True})


def view(function: Function) -> Function:
    """Paste a function into its callers, which is the only way for it to return an array."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a function that only other kernels call; it may take and return vectors."""
    return _fragment(function, _OPTIONS)


def kernel(function: Function) -> Function:
    """Compile a function that Python can call. It is cached on disk where that is possible."""
    return _cached(function, _OPTIONS)


def roomy(function: Function) -> Function:
    """A `kernel` that may make its own working arrays, which costs little on a short history."""
    return _cached(function, _OPTIONS | {"_nrt": True})


def _fragment(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(no_cpython_wrapper=True, pipeline_class=Fragment, **options)(function)
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls it; another kernel gets a fragment in its place."""

    @cached_property
    def _as_fragment(self) -> Any:
        options = {key: one for key, one in self.targetoptions.items() if key != "nopython"}
        return _fragment(self.py_func, options)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._as_fragment)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled = _Kernel(function, {}, options | {"nopython": True}, Whole)
    default, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache_folder(function)
    with suppress(RuntimeError):  # no folder is writable
        compiled.enable_caching()
    numba.config.CACHE_DIR = default
    return cast(Function, compiled)


@cache
def edition(part: str = "") -> str:
    """A digest of the estimators' sources: all, or one ``part`` and what the models share."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for source in sorted(root.rglob("*.py")):
        if not part or source.relative_to(root).parts[0].removesuffix(".py") in (part, *_SHARED):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def cache_folder(function: Callable[..., Any]) -> str:
    """Named after the `edition`, as numba misses an edit to a callee's file."""
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("spillwatch")
    _, ours, name = function.__module__.partition("spillwatch.estimators.")
    return str(Path(root, f"kernels-{edition(name.split('.')[0] if ours else '')}"))


def thread_count(threads: int) -> int:
    """``threads``, or one a core if that is 0."""
    return threads or int(numba.config.NUMBA_NUM_THREADS)


def in_threads(task: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """Run ``task`` on each item and return the results in order; 0 threads means one a core."""
    if thread_count(threads) == 1:
        return list(map(task, items))
    with ThreadPoolExecutor(thread_count(threads)) as pool:
        return list(pool.map(task, items))
