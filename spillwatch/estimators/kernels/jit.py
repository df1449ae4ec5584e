"""How kernels are compiled and spread over threads."""

import gc
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.event import install_listener
from numba.core.registry import CPUDispatcher

from spillwatch.estimators.kernels.cache import FragmentCache, KernelCache
from spillwatch.estimators.kernels.fragments import Fragment, Whole
from spillwatch.estimators.kernels.reports import Report

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Without numba's runtime a kernel cannot allocate, and array views need no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LITTLE_GARBAGE = 200_000  # objects; Python's usual searches would take a sixth of a compilation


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
    return cast(Function, _Kernel(function, _OPTIONS))


def roomy(function: Function) -> Function:
    """A `kernel` that may make its own working arrays, which costs little on a short history."""
    return cast(Function, _Kernel(function, _OPTIONS | {"_nrt": True}))


def _fragment(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(no_cpython_wrapper=True, pipeline_class=Fragment, **options)(function)
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls it; another kernel gets a fragment in its place."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | {"nopython": True}, Whole)
        self._cache, self._options = KernelCache(function, options["_nrt"]), options

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, install_listener("numba:compile", Report(self.py_func)):
            usual = gc.get_threshold()
            gc.set_threshold(max(usual[0], _LITTLE_GARBAGE))
            try:
                return super().compile(signature)
            finally:
                gc.set_threshold(*usual)

    @cached_property
    def _as_fragment(self) -> Any:
        fragment: Any = _fragment(self.py_func, self._options)
        fragment._cache = FragmentCache(self.py_func, allocates=True)
        return fragment

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._as_fragment)


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether that `kernel` is loaded, or cached for this processor."""
    own = cast(_Kernel, function)
    return bool(own.overloads) or own._cache.has_any(own.targetctx)


def compile_part(function: Callable[..., Any], *given: object) -> None:
    """Compile and cache a `kernel` as a part of another, which gives it such arguments."""
    cast(_Kernel, function)._as_fragment.compile(tuple(map(numba.typeof, given)))


def thread_count(threads: int) -> int:
    """``threads``, or one a core if that is 0."""
    return threads or int(numba.config.NUMBA_NUM_THREADS)


def in_threads(task: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """Run ``task`` on each item and return the results in order; 0 threads means one a core."""
    if thread_count(threads) == 1:
        return list(map(task, items))
    with ThreadPoolExecutor(thread_count(threads)) as pool:
        return list(pool.map(task, items))
