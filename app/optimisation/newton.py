"""Semismooth Newton for bounds and sparsity, nested over the levels.

The equations are the reduced system with the control law f(τ) in place of τ/(2β):

    M_o u + K τ      = b_u
    K u − (f(τ), v)  = b_τ

Their derivative is the reduced system with the mass M_c of the points where f is free. While the
first, linear row holds, the second is the gradient of a convex function of τ (the dual problem).
Each step is therefore cut off near that function's minimum along it, which rules out cycling.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from bsrcontrol.discrete.assembly import Assembler
from bsrcontrol.discrete.coefficients import coarsen
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.forms import ControlLaw
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.multigrid.methods import Method
from bsrcontrol.multigrid.settings import Settings
from bsrcontrol.multigrid.sparse.operators import SymmetricOperator
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.problem.statement import ControlProblem

logger = logging.getLogger(__name__)

MAX_STEPS = 100
# Coarser levels only supply a start.
COARSE_RTOL = 1e-5
# Each linear solve gains at least this factor.
LOOSEST = 1e-3
# A step is accepted once the slope along it has shrunk to this share.
FLAT = 0.1


def create_law(discretisation: Discretisation, problem: ControlProblem) -> ControlLaw:
    """The control law on the finest level."""
    mesh, region = discretisation.level.mesh, discretisation.controlled
    return ControlLaw(
        dolfinx.fem.Constant(mesh, problem.beta),
        1 if region is None else region,
        dolfinx.fem.Constant(mesh, problem.sparsity) if problem.sparsity else None,
        discretisation.lower,
        discretisation.upper,
    )


class Equations:
    """The nonlinear equations of one level."""

    def __init__(
        self, assembler: Assembler, matrices: Matrices, law: ControlLaw, b: np.ndarray
    ) -> None:
        self.assembler, self.matrices, self.law, self.b = assembler, matrices, law, b
        self._tau = dolfinx.fem.Function(assembler.V)
        self._load = assembler.compile(law.load(self._tau))
        self._free_mass = assembler.compile(law.free_mass(self._tau))
        self.norm = matrices.norm(float(law.beta), 2)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Right-hand side less left."""
        (u, tau), K = x, self.matrices.K
        self._tau.x.array[:] = self.assembler.unknowns.extend(tau)
        control = self.assembler.vector(self._load)
        return self.b - [self.matrices.M_observed @ u + K @ tau, K @ u - control]

    def free_mass(self, x: np.ndarray) -> SymmetricOperator:
        """M_c at x."""
        self._tau.x.array[:] = self.assembler.unknowns.extend(x[1])
        return SymmetricOperator(self.assembler.matrix(self._free_mass))

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """The inner product over all ranks."""
        return self.assembler.level.comm.allreduce(float(np.vdot(a, b)))

    def coarsened(self, assembler: Assembler, matrices: Matrices) -> "Equations":
        """The equations of the next coarser level."""
        levels = (self.assembler.level, assembler.level)
        law = ControlLaw(**{name: coarsen(data, *levels) for name, data in vars(self.law).items()})
        return Equations(assembler, matrices, law, self.matrices.prolongation.transposed(self.b))


class Newton:
    """One nonlinear solve.

    Attributes:
        settings: Those of the last linear solve. Each level starts anew from the given ones.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        levels: Sequence[Matrices],
        problem: ControlProblem,
        settings: Settings,
    ) -> None:
        self._assemblers, self._levels = discretisation.assemblers, levels
        self.settings = self._given = settings
        self._law, self._beta = create_law(discretisation, problem), problem.beta
        self._iterations: list[list[int]] = []

    def solve(self, b: np.ndarray) -> tuple[np.ndarray, Convergence]:
        """Solve on each level in turn, starting from the solution of the one below."""
        stack = [Equations(self._assemblers[-1], self._levels[-1], self._law, b)]
        for assembler, matrices in zip(self._assemblers[-2::-1], self._levels[-2::-1], strict=True):
            stack.insert(0, stack[0].coarsened(assembler, matrices))

        x = np.zeros_like(stack[0].b)
        for depth, equations in enumerate(stack):
            x = equations.matrices.prolongation @ x if depth else x
            self.settings, rtol = self._given, self._given.rtol
            rtol = rtol if equations is stack[-1] else max(rtol, COARSE_RTOL)
            x, convergence = self._iterate(depth, equations, x, rtol)
            equations.assembler.release()
        return x, convergence

    def describe(self) -> dict[str, Any]:
        """The counts of the solve, for the summary."""
        finest = self._iterations[-1]
        return {
            "iterations": sum(finest),
            "newton_steps": len(finest),
            "newton_steps_by_level": [len(counts) for counts in self._iterations],
            "linear_iterations": finest,
        }

    def _iterate(
        self, depth: int, equations: Equations, x: np.ndarray, rtol: float
    ) -> tuple[np.ndarray, Convergence]:
        counts: list[int] = []
        self._iterations.append(counts)
        scale = equations.norm(equations.residual(np.zeros_like(x)))
        if scale == 0:
            return np.zeros_like(x), Convergence([0.0])
        r = equations.residual(x)
        history, method = [equations.norm(r) / scale], None
        while not history[-1] <= (goal := equations.norm.tighten(rtol, x, scale)):
            if not math.isfinite(history[-1]):
                return x, Convergence.judged(history, rtol, Outcome.DIVERGED)
            if len(counts) == MAX_STEPS:
                return x, Convergence.judged(history, rtol, Outcome.STALLED)
            method = method or self._linearise(depth, equations.free_mass(x))
            iteration = method.create_iteration()
            if (
                counts
                and history[-1] > history[-2] / 2
                and history[-1] * scale < iteration.rounding_level(x)
            ):
                return x, Convergence.judged(history, rtol, Outcome.ROUNDING)
            accuracy = min(LOOSEST, max(history[-1], 0.1 * goal / history[-1]))
            step, linear = iteration.solve(r, accuracy, lambda *_: None, is_correction=True)
            self.settings = method.settings

            # The first step makes the linear row hold, which the search relies on.
            if counts:
                length, r = _search(equations, x, step, r)
            else:
                length, r = 1.0, equations.residual(x + step)
            x = x + length * step
            counts.append(linear.iterations)
            history.append(equations.norm(r) / scale)
            # A derivative that foretold the new residual is good for another step.
            if history[-1] > 2 * linear.history[-1] * history[-2]:
                method = None
            logger.info(
                "level %d, Newton step %2d   residual %.2e   (%d iterations, length %.2g)",
                *(depth, len(counts), history[-1], linear.iterations, length),
            )
        return x, Convergence(history)

    def _linearise(self, depth: int, M_control: SymmetricOperator) -> Method:
        levels = [replace(self._levels[depth], M_control=M_control)]
        for coarse in self._levels[:depth][::-1] if self.settings.method != "direct" else ():
            M_control = M_control.galerkin(levels[0].prolongation)
            levels.insert(0, replace(coarse, M_control=M_control))
        return Method(levels, self._beta, self.settings)


def _search(
    equations: Equations, x: np.ndarray, step: np.ndarray, r: np.ndarray
) -> tuple[float, np.ndarray]:
    """A step length at which the dual function has stopped falling, and the residual there."""

    def slope(residual: np.ndarray) -> float:
        return equations.dot(step[1], residual[1]) - equations.dot(step[0], residual[0])

    start = slope(r)
    low, high, length = (0.0, start), (1.0, 0.0), 1.0
    for _ in range(30):
        r = equations.residual(x + length * step)
        now = slope(r)
        if start >= 0 or abs(now) <= -FLAT * start or (length == 1 and now < 0):
            break
        low, high = ((length, now), high) if now < 0 else (low, (length, now))
        # The secant's root, kept off the ends so that the bracket shrinks on a kinked slope.
        share = np.clip(low[1] / (low[1] - high[1]), 0.2, 0.8)
        length = low[0] + share * (high[0] - low[0])
    else:
        r = equations.residual(x + length * step)
    return length, r
