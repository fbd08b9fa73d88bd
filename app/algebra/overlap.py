"""Which of its rows a rank lends to each neighbour, and whose result counts in them.

Two ranks eliminate their overlap in different orders, so their corrections do not meet smoothly.
K amplifies that step by h⁻², which costs an iteration. Where the numbering runs from one rank into
another, the first can go on in the true order. It gets a deep overlap, across which the two results
are blended. That gives the convergence of one rank.
"""

from typing import NamedTuple

import numpy as np

from bsrcontrol.algebra.bands import Pattern
from bsrcontrol.algebra.kernels.bands import spread_distances
from bsrcontrol.algebra.symmetric import SymmetricOperator

# The layers of a deep overlap. The edge of a subdomain is felt too far for fewer to help.
LEAST_DEPTH, MOST_DEPTH = 6, 16
# It takes at most this share of a rank's rows.
MOST_LENT = 0.05
# Rows that end a numbering have over so many times the earlier neighbours of those that begin one.
CLEAR_ORDER = 1.3


class Loan(NamedTuple):
    """Sorted rows, and the share that the borrower's result has in each."""

    rows: np.ndarray
    shares: np.ndarray


def find_loans(operator: SymmetricOperator) -> list[Loan]:
    """What this rank lends to each rank. Collective."""
    outside, pattern, comm = operator.outside, operator.pattern, operator.comm
    owners = np.searchsorted(comm.allgather(operator.rows.start), outside.columns, "right") - 1
    seams = [np.unique(outside.rows[owners == rank]) for rank in range(comm.size)]
    own = [_earlier_neighbours(pattern, seam) for seam in seams]
    loans = [
        _deepened(pattern, seam) if theirs > CLEAR_ORDER * ours else _shallow(seam)
        for seam, ours, theirs in zip(seams, own, comm.alltoall(own), strict=True)
    ]
    lent, total = add_up_shares(loans)
    return [Loan(r, shares / np.maximum(total[lent.searchsorted(r)], 1)) for r, shares in loans]


def add_up_shares(loans: list[Loan]) -> Loan:
    """All rows that are lent, with the share of all borrowers together."""
    rows, shares = map(np.concatenate, zip(*loans, strict=True))
    lent, places = np.unique(rows, return_inverse=True)
    return Loan(lent, np.bincount(places, shares).astype(np.float32))


def _earlier_neighbours(pattern: Pattern, rows: np.ndarray) -> float:
    return float((pattern.indptr[rows + 1] - pattern.indptr[rows]).sum()) / max(len(rows), 1)


def _shallow(seam: np.ndarray) -> Loan:
    return Loan(seam, np.zeros(len(seam), np.float32))


def _deepened(pattern: Pattern, seam: np.ndarray) -> Loan:
    size = len(pattern.indptr) - 1
    depth = min(MOST_DEPTH, int(MOST_LENT * size / len(seam)))
    if depth < LEAST_DEPTH or not pattern.has_runs:  # only a lattice gains from it
        return _shallow(seam)
    distances = np.full(size, depth, np.int8)
    distances[seam] = 0
    spread_distances(pattern.indptr, pattern.indices, distances)
    rows = np.flatnonzero(distances < depth)
    # Neither result counts in the sixth of the overlap that lies next to its own edge.
    ramp = np.clip(1.25 - 1.5 * distances[rows].astype(np.float32) / (depth - 1), 0, 1)
    return Loan(rows, ramp**2 * (3 - 2 * ramp))
