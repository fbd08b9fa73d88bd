"""Without bounds and sparsity, the optimum solves one linear system."""

import math

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.optimisation.accuracy import StateGauge, relative, rounding_residual, rounding_size
from bsrcontrol.optimisation.iterative_refinement import find_change, solve_accurately
from bsrcontrol.optimisation.optimum import Effort, Guess, Optimum
from bsrcontrol.problem.statement import ControlProblem


def solve_unconstrained(
    problem: ControlProblem,
    load: Load,
    preconditioner: Preconditioner,
    is_idle: bool,
    start: Guess | None = None,
    is_rough: bool = False,
) -> Optimum:
    """Solve the optimality system. If the control `is_idle`, only the residual can judge it."""
    system, controls = preconditioner.system, load.discretisation.controls
    b = system.pack(u=load.tracking, tau=load.source)
    guess = start and system.pack(f=start[1] / (2 * problem.beta), u=start[0], tau=start[1])
    gauge = _Gauge(preconditioner, load)
    if is_rough and guess is not None and not is_idle:
        x, convergence, error = find_change(preconditioner, b, gauge, guess)
    else:
        x, convergence, error = solve_accurately(preconditioner, b, gauge, not is_idle, guess)
    u, tau = system.unpack(x, "u", "tau")
    effort = Effort.of(preconditioner, convergence)
    f = controls.at_sites(tau / (2 * problem.beta))
    return Optimum(u=u, tau=tau, f=f, convergence=convergence, error=error, effort=effort)


class _Gauge:
    """The larger of the relative L² errors of control and state."""

    def __init__(self, preconditioner: Preconditioner, load: Load) -> None:
        self._system, self._beta = preconditioner.system, preconditioner.beta
        self._level, self._load = preconditioner.levels[-1], load
        self._state = StateGauge.create(self._level, load.tracking)

    def change(self, correction: np.ndarray, x: np.ndarray) -> float:
        (du, dtau), (u, tau) = (self._system.unpack(v, "u", "tau") for v in (correction, x))
        return max(relative(self._size(dtau), self._size(tau)), self._state.change(du, u))

    def rounding(self, x: np.ndarray) -> np.ndarray:
        u, tau = self._system.unpack(x, "u", "tau")
        return self._system.pack(**rounding_residual(self._level, u, tau, self._load.offset))

    def bound(self, residual: float, x: np.ndarray) -> float:
        """With M_o = M_c = M, the errors of u and τ/√(2β) are at most the residual in M⁻¹."""
        level = self._level
        if not level.is_controlled or level.M_observed is not level.M:
            return math.inf
        (u, tau), s = self._system.unpack(x, "u", "tau"), math.sqrt(2 * self._beta)
        smallest = min(self._size(tau) / s, self._state.size(u))
        residual += rounding_size(level, u, tau, self._load.offset, s)
        # M⁻¹ is at most 3 times the lumped one for each axis.
        return relative(3 ** (self._load.discretisation.level.dim / 2) * residual, smallest)

    def _size(self, tau: np.ndarray) -> float:
        return math.sqrt(abs(self._level.M_control.energy(tau)))
