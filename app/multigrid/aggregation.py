"""The prolongation from aggregates of vertices, for a scalar diffusion matrix.

It is quicker to make than GAMG's, and gives sparser matrices. No aggregate spans ranks.
"""

import numpy as np

from bsrcontrol.algebra.exchange import CSR, Gather
from bsrcontrol.algebra.kernels.aggregation import add_row_sizes, find_aggregates, smooth_aggregates
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.multigrid.linear_fit import Coarsening, find_centres, fit_to_linears

# These gave the least time on graded triangles and tetrahedra; see the kernels for their meaning.
STRENGTH, SHARE, DAMPING, LEAST = 0.04, 0.65, 0.9, 0.05
# A mesh in a plane has narrow rows. Smaller aggregates there save one iteration in four.
NARROW, SHARE_IF_NARROW = 10, 0.35


def interpolate_aggregates(
    K: SymmetricOperator, block: CSR, points: np.ndarray, depth: int
) -> Coarsening | None:
    """None if that would hardly coarsen. `block` couples this rank's own unknowns in K.

    Couplings weaken with the `depth` below the mesh.
    """
    comm, (indptr, indices, values), diagonal = K.comm, block, K.diagonal
    roots, strength = np.sqrt(abs(diagonal)), STRENGTH / 2**depth
    share = SHARE_IF_NARROW if len(values) < NARROW * len(roots) else SHARE
    own, count = find_aggregates(indptr, indices, values, roots, strength, share)
    sizes = np.bincount(K.outside.rows, abs(K.outside.values), len(own)).astype(float, copy=False)
    add_row_sizes(indptr, values, sizes)
    # The smoother alone settles a row whose diagonal dominates.
    lone = np.flatnonzero((own < 0) & (sizes > 1.5 * diagonal))
    own[lone], count = count + np.arange(len(lone)), count + len(lone)
    if not 0 < comm.allreduce(count) < 0.8 * K.size:
        return None

    centres = find_centres(own, points, count)
    own[own >= 0] += comm.exscan(count) or 0
    rows, columns, couplings = K.outside
    outside = rows.astype(np.int64), Gather(columns, len(own), comm)(own), couplings
    steps = DAMPING / np.maximum(diagonal, sizes / 2)
    smoothed = smooth_aggregates(indptr, indices, values, outside, own, steps, LEAST)
    return fit_to_linears(smoothed, points, centres, comm)
