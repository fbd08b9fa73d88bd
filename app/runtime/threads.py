"""Keep libraries from starting a thread for each core on every rank."""

import contextlib
import functools
import os
from typing import Any


def one_thread() -> contextlib.AbstractContextManager:
    """Limit OpenMP and BLAS, which MUMPS uses, unless OMP_NUM_THREADS has done so."""
    if "OMP_NUM_THREADS" in os.environ:
        return contextlib.nullcontext()
    return _pools().limit(limits=1)


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController  # slow to import

    return ThreadpoolController()
