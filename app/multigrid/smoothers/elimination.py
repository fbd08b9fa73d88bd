"""Where the fill goes when an incomplete factorisation eliminates a row.

Along a line of a lattice, the answer is that for the row before, moved by one.
"""

from typing import NamedTuple

import numpy as np

from bsrcontrol.multigrid.sparse.bands import Pattern, place_in_run, slots
from bsrcontrol.runtime.jit import index, part


class Plan(NamedTuple):
    """The state of an elimination from the last row to the first.

    Attributes:
        base: Entry k of row i is stored at base[i] + k·step[i].
        targets: For the entries p and q < p of a row, the slot that couples their columns, or −1.
        rows: The row for which those were found, and the least for which they hold.
    """

    base: np.ndarray
    step: np.ndarray
    targets: np.ndarray
    rows: np.ndarray


def create_plan(pattern: Pattern) -> Plan:
    """The state before the first row."""
    indptr, _, starts = pattern
    width, size = (indptr[starts[:-1] + 1] - indptr[starts[:-1]]).max(initial=0), len(indptr)
    base, step = slots(indptr, starts)
    return Plan(base, step, np.empty((width, width), np.int32), np.full(2, size))


@part
def follow_plan(plan: Plan, indptr: np.ndarray, indices: np.ndarray, row: int) -> int:
    """Move on to a row. Return what to subtract from the targets."""
    if row < plan.rows[1]:
        begin, repeats = indptr[index(row)], place_in_run(indptr, plan.base, row)
        for p in range(indptr[index(row + 1)] - begin):
            a = index(indices[index(begin + p)])
            k, end = indptr[a], indptr[a + index(1)]
            repeats = min(repeats, place_in_run(indptr, plan.base, a)) if repeats else 0
            for q in range(p):
                b = indices[index(begin + q)]
                while k < end and indices[index(k)] < b:
                    k += 1
                is_kept = k < end and indices[index(k)] == b
                slot = plan.base[a] + (k - indptr[a]) * plan.step[a]
                plan.targets[index(p), index(q)] = slot if is_kept else -1
        plan.rows[0], plan.rows[1] = row, row - repeats
    return plan.rows[0] - row
