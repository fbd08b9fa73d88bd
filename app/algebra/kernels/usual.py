"""Compile the kernels that most solves need, on idle cores, while the first run starts.

Helpers take the list from its end. The run compiles what it meets first, and finds the rest cached.
As a script, `usual.py [K N]` compiles every Nth kernel from the Kth, or all of them.
"""

import atexit
import os
import subprocess
import sys
from functools import cache
from typing import Any

import numba
import numpy as np

from bsrcontrol.algebra.kernels import (
    assembly,
    bands,
    fused,
    lattices,
    stencils,
    tabulation,
    whole_rows,
)
from bsrcontrol.algebra.kernels.factors import factorisation, repeats, substitution

MOST_HELPERS = 3


def list_calls() -> list[tuple[Any, tuple]]:
    """Each kernel with arguments of the usual types, in the order in which a solve needs them."""
    i, f, d = (np.empty(1, kind) for kind in (np.int32, np.float32, np.float64))
    i2, cells = np.empty((2, 2), np.int32), np.empty((2, 2), np.int32)
    cells.flags.writeable = False
    long, one, grid = np.empty(1, np.int64), np.float32(1), np.empty((2, 2, 2, 2), np.int32)
    double, single = (stencils.Stencils(i, i, i, i, values) for values in (d, f))
    terms = fused.Terms(1.0, 1.0, 1.0, d, d, 1.0, d, d, d, d)
    d2, blocks = np.empty((2, 2)), np.empty((2, 2, 2))
    tables = lattices.Tables(grid, np.empty((2, 2, 2), bool), i2, d, d)
    return [
        (tabulation.tabulate, (1, 1.0, d2, cells, i, d2, d, d2, d2, d, np.empty(1, np.uint8))),
        (assembly.add_blocks, (cells, blocks, 1, d, i, i, i, i, i, d, d, i2, i)),
        (stencils.mark_changes, (i, i, d, d, np.empty(1, bool))),
        (whole_rows.mirror_rows, (i, i, i, i, i, i, i)),
        (stencils.share_stencils, (i, i, i, np.empty(1, np.uint64), np.empty((2, 2), int), i2)),
        (assembly.add_rows, (cells, blocks, d)),
        (stencils.combine_stencil, (double, 1.0, d, 1.0, d, d)),
        (bands.add_multiple, (1.0, d, d)),
        (bands.add_multiple, (1.0, d, f)),
        (factorisation.factorise_cholesky, (i, i, factorisation.Plan(i, i, i2, long), d, f)),
        (repeats.compact, (i, i, i2, i2, i, i, i)),
        (stencils.expand_stencils, (i, i, d, i, i, d, f)),
        (bands.mirror, (i, i, i, d, d, i, i, d)),
        (lattices.restrict, (tables, d, d)),
        (lattices.prolong, (tables, d, d, 1.0)),
        (fused.combine_single_rows, (i, i, (d, d, d), (d, d, d), terms)),
        (bands.combine_by_entry, (i, i, f, f, one, f, one, f, f)),
        (substitution.substitute_by_entry, (i, i, f, f, f, f)),
        (fused.combine_stencils, (double, double, double, terms)),
        (stencils.combine_stencil, (single, one, f, one, f, f)),
        (substitution.substitute, (i, i, i, i, i, f, f, f, f)),
    ]


@cache
def compile_ahead() -> None:
    """Start the helpers, unless nothing is left for them. They end with this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min((cores or 1) - 1, MOST_HELPERS)
    if not count or all(_is_cached(*call) for call in list_calls()):
        return
    for first in range(count):
        command, null = (
            [sys.executable, "-P", "-m", __name__, f"{first}", f"{count}"],
            subprocess.DEVNULL,
        )
        try:
            helper = subprocess.Popen(command, stdin=null, stdout=null, stderr=null)
        except OSError:  # then this process compiles alone
            return
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def _is_cached(kernel: Any, arguments: tuple) -> bool:
    return kernel._cache.read(tuple(map(numba.typeof, arguments)), kernel.targetctx) is not None


if __name__ == "__main__":
    start, step = map(int, sys.argv[1:] or (0, 1))
    for kernel, arguments in list_calls()[::-1][start::step]:
        kernel.compile(tuple(map(numba.typeof, arguments)))
