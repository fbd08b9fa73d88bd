"""Give freed memory back to the system."""

import ctypes
from functools import cache
from typing import Any


def trim_heap() -> None:
    """glibc keeps freed blocks of up to 32 MB, and would map larger ones on top of them."""
    if trim := _malloc_trim():
        trim(0)


@cache
def _malloc_trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None)
