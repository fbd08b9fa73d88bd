"""How loops are compiled by numba, and how they come back from its cache."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Unsigned indices spare numba its test for negative ones, which would stop vectorisation.
index = numba.uint64

_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any], **options: bool) -> Any:
    """A loop that Python calls."""
    kernel = numba.njit(**_OPTIONS, **options)(function)
    kernel._cache = _Cache(function)
    return kernel


def bare(function: Callable[..., Any]) -> Any:
    """One that allocates nothing. Without reference counts, passing an array on is free."""
    return compiled(function, _nrt=False)


# A small function that those call. LLVM inlines it.
part = numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True, _nrt=False)
# The same by numba, which is slower to compile but passes literals on.
inlined = numba.njit(inline="always")


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first prepare to compile, which takes as long as a solve."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def _index_key(self, *arguments: Any) -> Any:
        """numba would miss a change to a function that is inlined from another file."""
        files = sorted(_source_files(self._function, set()))
        return super()._index_key(*arguments), tuple(Path(file).stat().st_mtime for file in files)


def _source_files(function: Any, found: set[str]) -> set[str]:
    """Those of a function, and of all compiled ones that its module knows."""
    found.add(function.__code__.co_filename)
    for value in function.__globals__.values():
        inner = getattr(value, "__wrapped__", None) if "numba" in type(value).__module__ else None
        if inner and inner.__code__.co_filename not in found:
            _source_files(inner, found)
    return found
