"""Solve a control problem, and keep the set-up for the next target."""

import logging
import warnings
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.load import Load, assemble_load
from bsrcontrol.errors import ConvergenceWarning, InputError
from bsrcontrol.multigrid.iteration import Convergence
from bsrcontrol.multigrid.krylov import PythonPC
from bsrcontrol.multigrid.methods import Method
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.optimisation.choice import check_settings, choose_settings
from bsrcontrol.optimisation.newton import Newton
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.recovery import create_solution
from bsrcontrol.results.solution import Solution
from bsrcontrol.runtime.stopwatch import Stopwatch

logger = logging.getLogger(__name__)


class Solver:
    """A solver for one problem and for its variations in target, boundary values and β.

    Printing it shows its levels.

    Args:
        problem: The problem.
        method: `bsr`, `collective`, `direct`, `bsr-paper`, `bsr-exact` or `bsr-diagonal`.
            The default is `bsr`, or `collective` with a notice where that does not apply.
        **settings: Any of the following that the method has. None stands for the default.

    Keyword Args:
        rtol: The relative residual to reach, 1e-8.
        max_iterations: The most iterations of one linear solve, 200.
        cycle: "V", "W" or "F".
        pre: Smoothing steps before the coarse correction.
        post: Smoothing steps after it.
        krylov: Accelerate the cycles with FGMRES, or iterate them as they are.
        alpha: The scaling α of the Braess–Sarazin smoothers.
        omega: The damping ω of the published smoothers.
        inner: H⁻¹ in `bsr`: "auto", "local", "cycle" or "exact".
        inner_cycles: The number of cycles in the Schur solve of `bsr-paper`.
        jacobi_weight: The damping of the smoother in those cycles.
    """

    def __init__(self, problem: ControlProblem, method: str | None = None, **settings: Any) -> None:
        given = {name: value for name, value in settings.items() if value is not None}
        check_settings(method, given)
        self.problem, self._stopwatch = problem, Stopwatch()
        with self._stopwatch("assemble"):
            self._discretisation = Discretisation(problem)
        self._settings = choose_settings(self._discretisation, method, given)
        self._method: Method | None = None

    def solve(
        self, target: Any = None, *, boundary: Any = None, beta: float | None = None
    ) -> Solution:
        """Solve the problem, or its variation with the given data; `self.problem` stays as it is.

        A new target or new boundary values reuse all set-up. A new β reuses all assembly.
        A solve that misses its tolerance gives a `ConvergenceWarning`.
        """
        problem = self.problem.replace(target=target, boundary=boundary, beta=beta)
        return self._solve(problem, self._assemble_load(problem))

    def sweep(self, betas: list[float]) -> list[Solution]:
        """Solve for each β, with one assembly of the matrices and of the load."""
        problems = [self.problem.replace(beta=beta) for beta in betas]
        load = self._assemble_load(self.problem)
        return [self._solve(problem, load) for problem in problems]

    def linear_system(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The matrix and right-hand side that the method iterates on, for a `KSP` of your own.

        Each rank holds u and then τ at its free vertices; the published methods put f first.
        """
        if not self.problem.is_linear:
            raise InputError("a problem with bounds or sparsity is not one linear system")
        system = self._prepare(self.problem.beta).systems[-1]
        matrix = system.assemble()
        rhs = matrix.createVecLeft()
        rhs.array[:] = self._assemble_load(self.problem).padded(system.fields).ravel()
        return matrix, rhs

    def preconditioner(self) -> PythonPC:
        """One cycle for `linear_system`, to pass to `PC.setPythonContext`."""
        method = self._prepare(self.problem.beta)
        return PythonPC(method, (method.systems[-1].fields, len(self._levels[-1].lumped)))

    def __str__(self) -> str:
        rows = [f"Solver: {self._settings.method}", "level  free vertices"]
        rows += [f"{k:5} {level.K.size:14,}" for k, level in enumerate(self._levels)]
        return "\n".join(rows)

    @cached_property
    def _levels(self) -> list[Matrices]:
        discretisation, method = self._discretisation, self._settings.method
        if method == "direct" and self.problem.is_linear:
            discretisation.assembler.release()
            return [discretisation.finest]
        return discretisation.create_levels(method in ("bsr", "bsr-paper", "bsr-exact"))

    def _prepare(self, beta: float) -> Method:
        if self._method is None or self._method.beta != beta:
            self._method = None  # free the old factors first
            self._method = Method(self._levels, beta, self._settings)
        return self._method

    def _assemble_load(self, problem: ControlProblem) -> Load:
        with self._stopwatch("assemble"):
            return assemble_load(self._discretisation, problem)

    @np.errstate(all="ignore")  # an overflow ends as a verdict of divergence
    def _solve(self, problem: ControlProblem, load: Load) -> Solution:
        discretisation, settings, stopwatch = self._discretisation, self._settings, self._stopwatch
        details: dict[str, Any] = {}
        if discretisation.assembler.unknowns.size == 0:
            x, convergence = load.rows, Convergence([0.0])
        elif problem.is_linear:
            with stopwatch("setup"):
                logger.info("setting up %s for beta = %g", settings.method, problem.beta)
                method = self._prepare(problem.beta)
                iteration = method.create_iteration()
            with stopwatch("solve"):
                b = load.padded(iteration.operator.fields)
                x, convergence = iteration.solve(b, settings.rtol, _report)
            settings = method.settings
            if settings.method == "bsr":
                details = {"inner": method.inner}
        else:
            with stopwatch("setup"):
                newton = Newton(discretisation, self._levels, problem, settings)
            with stopwatch("solve"):
                x, convergence = newton.solve(load.rows)
            details, settings = newton.describe(), newton.settings

        details["levels"] = 1 if settings.method == "direct" else len(discretisation.assemblers)
        details["seconds"] = stopwatch.lap()
        solution = create_solution(discretisation, problem, settings, load, x, convergence, details)
        if not solution.converged:
            warnings.warn(solution.message, ConvergenceWarning, stacklevel=4)
        return solution


def solve(problem: ControlProblem, method: str | None = None, **settings: Any) -> Solution:
    """Solve a problem once. The arguments are those of `Solver`."""
    return Solver(problem, method, **settings).solve()


def _report(iteration: int, residual: float) -> None:
    logger.info("iteration %3d   residual %.2e", iteration, residual)
