"""Compile forms, also after an interrupted run has left half a file in the cache."""

import re
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ufl


def compile_safely[T](comm: MPI.Comm, compile_it: Callable[[], T]) -> T:
    """FFCx takes an unfinished C file for another process at work, and would time out for ever."""
    try:
        return compile_it()
    except (TimeoutError, RuntimeError) as error:
        stale = comm.bcast(re.findall(r"e\.g\. remove (.*\.c)\)", str(error)))
        if not stale:
            raise
    if comm.rank == 0:
        Path(stale[0]).unlink(missing_ok=True)
    return compile_it()


def compile_form(comm: MPI.Comm, form: ufl.Form) -> dolfinx.fem.Form:
    """Compile a form, or load it from the cache."""
    return compile_safely(comm, lambda: dolfinx.fem.form(form))
