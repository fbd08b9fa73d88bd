"""Make a prolongation from aggregates exact for linear functions, as that from a mesh is.

Smoothed aggregation keeps constants only, so it turns a smooth error into a rough one. The fit adds
no entry, and saves a third of the iterations, or half of them with a Dirichlet control.
"""

from typing import NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.exchange import CSR, Gather, matrix_from_rows
from bsrcontrol.algebra.kernels.linear_fit import fit_rows

# See `fit_rows`. Anything from 0.01 to 0.1 gives the same counts, to one iteration.
RESTRAINT = 0.02


class Coarsening(NamedTuple):
    """A prolongation, this rank's rows of it, and the points of its coarse unknowns."""

    P: PETSc.Mat
    rows: CSR
    points: np.ndarray


def fit_to_linears(
    rows: CSR, points: np.ndarray, centres: np.ndarray, comm: MPI.Intracomm
) -> Coarsening:
    """From this rank's rows, with global columns. Their weights are overwritten."""
    (indptr, columns, weights), count = rows, len(centres)
    indptr, columns = (part.astype(PETSc.IntType, copy=False) for part in (indptr, columns))
    own = range(start := comm.exscan(count) or 0, start + count)
    places = columns - PETSc.IntType(start)
    far = np.flatnonzero((places < 0) | (places >= count))
    known = np.vstack([centres, Gather(columns[far], count, comm)(centres)])
    places[far] = count + np.arange(len(far))
    fit_rows(indptr, places, weights, points, known, RESTRAINT)
    numbers = np.append(np.arange(own.start, own.stop), columns[far]).astype(np.int32)
    every = np.arange(len(points), dtype=np.int32)
    P = matrix_from_rows((indptr, places, weights), every, numbers, own, comm)
    return Coarsening(P, (indptr, columns, weights), centres)


def find_centres(aggregates: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """The mean point of each of so many aggregates. A point that is in none has −1."""
    bins = aggregates.astype(np.intp) + 1
    sums = np.column_stack([np.bincount(bins, x, count + 1)[1:] for x in points.T])
    return sums / np.bincount(bins, minlength=count + 1)[1:, None]
