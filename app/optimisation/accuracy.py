"""How far an iterate is from the optimum, in terms that no unit or offset changes.

A small residual proves little where the control or the observation is confined. So the error is
taken from a correction: the solution of the same system for the residual.
"""

import math
from dataclasses import dataclass

import numpy as np

from bsrcontrol.algebra.norm import chunks, inner
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.multigrid.iteration import Outcome
from bsrcontrol.multigrid.preconditioner import Preconditioner

EPSILON = float(np.finfo(float).eps)
# The relative error asked for is this multiple of rtol.
ERROR_FACTOR = 1e3
# Where rounding keeps the error above its goal, this much is still accepted.
SMALL_ERROR = 1e-4
# A solve that only measures an error gains this factor, in at most so many iterations.
ROUGH, ROUGH_ITERATIONS = 0.1, 20
# A rough change is found once a correction is at most this share of it.
SETTLED = 0.2
# Corrections that are this near to the effect of rounding are made of it.
NOISE_MARGIN = 30
# No estimate is trusted below this.
LEAST_ERROR = 1e-11
# A state below this share of the target is judged as if it had that size.
FAINT_STATE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """The stopping rule of all outer iterations.

    Attributes:
        rtol: The relative residual to reach.
        error: The relative error of control and state to reach.
    """

    rtol: float
    error: float

    @classmethod
    def of(cls, rtol: float) -> "Tolerance":
        """The rule that goes with the user's `rtol`."""
        return cls(rtol=rtol, error=min(ERROR_FACTOR * rtol, math.sqrt(rtol)))

    def judge(self, error: float, residual: float, before: float = math.inf) -> Outcome | None:
        """Why to stop, if at all. Rounding has stopped a residual that has not halved `before`."""
        if not error <= self.error:
            return None
        if residual <= self.rtol:
            return Outcome.CONVERGED
        return Outcome.ROUNDING if residual > before / 2 else None


def relative(part: float, whole: float) -> float:
    """part/whole, and zero if both vanish."""
    return part / whole if whole else (math.inf if part else 0.0)


def solve_roughly(preconditioner: Preconditioner, r: np.ndarray) -> np.ndarray | None:
    """The correction for a residual, to about one digit, if the cycle gets that far."""
    iteration = preconditioner.create_iteration()
    x, convergence = iteration.solve(r, ROUGH, ROUGH_ITERATIONS, is_correction=True)
    return None if convergence.has_failed else x


def rounding_residual(
    level: Matrices, u: np.ndarray, tau: np.ndarray, offset: float
) -> dict[str, np.ndarray]:
    """A residual like that which rounding the matrices and the data has hidden."""
    noise = np.random.default_rng(level.K.comm.rank).uniform(-1, 1, (2, len(u)))
    data = EPSILON / 2 * (level.M_observed @ ((abs(offset) + abs(u)) * (0.5 + noise[0])))
    leak = stiffness_leak(level) + EPSILON / 2 * level.K.diagonal * noise[1]
    return {"u": leak * tau + data, "tau": leak * u}


def stiffness_leak(level: Matrices) -> np.ndarray:
    """What rounding has added to the row sums of K. Equal cells round alike, so it can add up."""
    return _leak(level.K @ np.ones_like(level.lumped), EPSILON / 2 * level.K.diagonal)


def rounding_size(
    level: Matrices, u: np.ndarray, tau: np.ndarray, offset: float, s: float
) -> float:
    """The expected norm of `rounding_residual` where M_o = M, without drawing it."""
    sums, diagonal, total = level.K @ np.ones_like(u), level.K.diagonal, 0.0
    for part in chunks(len(u)):
        typical, lumped = EPSILON / 2 * diagonal[part], level.lumped[part]
        leak = (_leak(sums[part], typical) ** 2 + typical**2 / 3) / lumped
        data = EPSILON / 2 * (abs(offset) + abs(u[part]))
        total += leak @ (tau[part] ** 2 + (s * u[part]) ** 2) + lumped @ data**2
    return math.sqrt(level.K.comm.allreduce(total))


def _leak(sums: np.ndarray, typical: np.ndarray) -> np.ndarray:
    return np.where(abs(sums) < 100 * typical, sums, typical)  # other rows do not sum to zero


@dataclass(frozen=True)
class StateGauge:
    """Measures changes of the state, in the lumped L² norm."""

    level: Matrices
    least_size: float = 0.0

    @classmethod
    def create(cls, level: Matrices, tracking: np.ndarray) -> "StateGauge":
        """The gauge for a state that follows this load."""
        size = math.sqrt(inner(tracking, tracking / level.lumped, level.K.comm))
        return cls(level, FAINT_STATE * size)

    def size(self, u: np.ndarray) -> float:
        """‖u‖, or the least size that counts."""
        return max(self._norm(u), self.least_size)

    def change(self, correction: np.ndarray, u: np.ndarray) -> float:
        """The relative size of a correction."""
        return relative(self._norm(correction), self.size(u))

    def _norm(self, u: np.ndarray) -> float:
        return math.sqrt(inner(u, self.level.lumped * u, self.level.K.comm))
