"""The prolongation from aggregates of vertices, for a scalar diffusion matrix.

It is quicker to make than GAMG's, and gives sparser matrices. No aggregate spans ranks.
"""

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.exchange import Gather, own_block
from bsrcontrol.algebra.kernels.aggregation import find_aggregates, smooth_aggregates
from bsrcontrol.algebra.symmetric import SymmetricOperator

# These gave the least time on graded triangles and tetrahedra; see the kernels for their meaning.
STRENGTH, SHARE, DAMPING, LEAST = 0.04, 0.65, 0.9, 0.05
# A mesh in a plane has narrow rows. Smaller aggregates there save one iteration in four.
NARROW, SHARE_IF_NARROW = 10, 0.35


def interpolate_aggregates(K: SymmetricOperator, depth: int) -> PETSc.Mat | None:
    """None if that would hardly coarsen. Couplings weaken with the `depth` below the mesh."""
    comm, (indptr, indices, values), diagonal = K.comm, own_block(K.matrix), K.diagonal
    roots, strength = np.sqrt(abs(diagonal)), STRENGTH / 2**depth
    share = SHARE_IF_NARROW if len(values) < NARROW * len(roots) else SHARE
    own, count = find_aggregates(indptr, indices, values, roots, strength, share)
    sizes = np.add.reduceat(abs(values), indptr[:-1]) if len(own) else roots
    sizes = sizes + np.bincount(K.outside.rows, abs(K.outside.values), len(own))
    # The smoother alone settles a row whose diagonal dominates.
    lone = np.flatnonzero((own < 0) & (sizes > 1.5 * diagonal))
    own[lone], count = count + np.arange(len(lone)), count + len(lone)
    if not 0 < comm.allreduce(count) < 0.8 * K.size:
        return None

    own[own >= 0] += comm.exscan(count) or 0
    if comm.size > 1:
        indptr, indices, values = K.matrix.getValuesCSR()
        is_outside = (indices < K.rows.start) | (indices >= K.rows.stop)
        ghosts, which = np.unique(indices[is_outside], return_inverse=True)
        columns = own.take(indices - K.rows.start, mode="clip")
        columns[is_outside] = Gather(ghosts, len(own), comm)(1.0 * own)[which]
    else:
        columns = own[indices]
    steps = DAMPING / np.maximum(diagonal, sizes / 2)
    *pattern, weights = smooth_aggregates(indptr, columns, values, own, steps, LEAST)
    csr = (*(part.astype(PETSc.IntType, copy=False) for part in pattern), weights)
    shape = ((len(own), K.size), (count, PETSc.DECIDE))
    return PETSc.Mat().createAIJ(shape, csr=csr, comm=K.matrix.comm)
