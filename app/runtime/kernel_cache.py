"""The disk cache of numba's kernels, made safe against races, interruptions and full disks.

numba's own cache numbers its files through a shared index, so two processes can give one number to
two kernels. Here a file's name follows from its signature, and it is checked when it is read.
This extends numba's private classes, which is why pyproject.toml bounds numba's version.
"""

import contextlib
import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_DIGEST_SIZE = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """One file for each signature of a function, on each kind of processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel, if it is stored."""
        if (payload := self.read(signature, context)) is None:
            return None
        rtsys.initialize(context)  # numba would also load its compiler, which takes a second
        return self._impl.rebuild(context, pickle.loads(payload))

    def read(self, signature: Any, context: Any) -> bytes | None:
        """What is stored, or None if that is missing, damaged or made from other source code."""
        try:
            content = self._file(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        seal, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
        return payload if seal == self._seal(payload) else None

    def save_overload(self, signature: Any, kernel: Any) -> None:
        """Store a kernel if that is possible. If not, the next run compiles it again."""
        if not self._impl.check_cachable(kernel):
            return
        file, payload = self._file(signature, kernel.codegen), dumps(self._impl.reduce(kernel))
        draft = file.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
        with contextlib.suppress(OSError):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._seal(payload) + payload)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), numba.__version__))
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        return Path(self.cache_path, f"{self._impl.filename_base}.{digest}.nbc")

    def _seal(self, payload: bytes) -> bytes:
        sources = map(_digest_of, sorted(_source_files(self._function, set())))
        return hashlib.sha256(b"".join([*sources, payload])).digest()


@functools.cache
def _digest_of(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


def _source_files(function: Any, found: set[str]) -> set[str]:
    """The file of a function, and those of all compiled functions that it could inline."""
    found.add(function.__code__.co_filename)
    for value in function.__globals__.values():
        inner = getattr(value, "__wrapped__", None) if "numba" in type(value).__module__ else None
        if inner and inner.__code__.co_filename not in found:
            _source_files(inner, found)
    return found
