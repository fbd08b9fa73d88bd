"""The norm in which residuals are judged."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np


@dataclass(frozen=True)
class Norm:
    """‖weights · r‖, for arrays with one row per field."""

    weights: np.ndarray
    comm: MPI.Comm

    def __call__(self, residual: np.ndarray) -> float:
        weighted = self.weights * residual
        return math.sqrt(inner(weighted, weighted, self.comm))


def inner(a: np.ndarray, b: np.ndarray, comm: MPI.Comm) -> float:
    """The Euclidean inner product over all ranks."""
    return comm.allreduce(float(np.vdot(a, b)))
