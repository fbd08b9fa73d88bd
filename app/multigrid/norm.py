"""The norm in which residuals are judged."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

# Each field's relative error is kept below this multiple of rtol…
ERROR_FACTOR = 1e4
# …by asking for at most this much more. A field that vanishes has no relative error.
TIGHTEST = 1e-3


@dataclass(frozen=True)
class Norm:
    """‖weights · r‖, for arrays with one row per field."""

    weights: np.ndarray
    comm: MPI.Comm

    def __call__(self, residual: np.ndarray) -> float:
        return math.sqrt(self._squares(self.weights * residual).sum())

    def tighten(self, rtol: float, x: np.ndarray, scale: float) -> float:
        """The relative residual at which all fields of x can be trusted.

        The residual bounds the L² error of u and of τ/√(2β), which is ‖error / weights‖. Nonzero
        boundary values make `scale`, the norm of the right-hand side, far larger than these fields.
        """
        smallest = math.sqrt(self._squares(x / self.weights).min())
        return rtol * min(1, max(TIGHTEST, ERROR_FACTOR * smallest / scale))

    def _squares(self, rows: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(np.array([row @ row for row in rows]))
