"""Where compiled kernels are kept, and how they are read back quickly."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching
from platformdirs import user_cache_path

from spillwatch.estimators.kernels.fragments import restored

_SHARED = ("kernels", "risk")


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


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        """A folder that cannot be written may still be read, as a container image's is."""
        locator = cls(function, file)
        locator._cache_path = str(Path(cache_folder(function), Path(file).parent.name))
        return locator


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _FragmentFiles(_Files):
    def get_filename_base(self, name: str, flags: str) -> str:
        return f"{super().get_filename_base(name, flags)}.fragment"

    def rebuild(self, context: Any, stored: Any) -> Any:
        return restored(context, stored)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Of one kernel."""

    _impl_class = _Files

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiler takes a quarter of a second to start, and only allocation needs it."""
        if self._allocates:
            context.refresh()
        with suppress(OSError):
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """If the folder can be written."""
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def has_any(self, context: Any) -> bool:
        """Whether it holds the kernel for this processor, with whatever arguments."""
        with suppress(OSError):
            target = context.codegen().magic_tuple()
            return any(key[1] == target for key in self._cache_file._load_index())
        return False


class FragmentCache(KernelCache):
    """Of a kernel as a part of others, by which processes share the work on one large kernel."""

    _impl_class = _FragmentFiles
