"""One cycle of a method on given levels, which moves to a stronger one when it is slow."""

import logging
from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.multigrid.cycle import Level, Multigrid
from bsrcontrol.multigrid.escalation import is_slow
from bsrcontrol.multigrid.iteration import Iteration
from bsrcontrol.multigrid.method import Method
from bsrcontrol.multigrid.smoothers.chains import Chains
from bsrcontrol.multigrid.smoothers.strip import Strip, find_strip

logger = logging.getLogger(__name__)


class Preconditioner:
    """An approximate inverse of the finest system: one cycle, or MUMPS if there is one level.

    Attributes:
        method: The method in use at present.
        levels: The levels that it uses, coarsest first.
        system: The finest system.
        norm: The norm of its residuals.
    """

    def __init__(self, levels: Sequence[Matrices], beta: float, method: Method) -> None:
        self.levels, self.beta = levels, beta
        self.system = method.create_system(levels[-1], beta)
        self.norm = levels[-1].norm(beta, self.system.fields)
        self._set_up(method)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return self._cycle(residual)

    def start(self, b: np.ndarray) -> np.ndarray:
        """A first step, which gains about one iteration for half the price of one."""
        return self._cycle.full(b)

    def create_iteration(self) -> Iteration:
        """The outer iteration that this preconditions."""
        return Iteration(self.system, self, self.norm, self.method.krylov)

    @property
    def can_strengthen(self) -> bool:
        """Whether anything stronger is left to try."""
        return self._stronger is not None

    def is_slow(self, history: Sequence[float]) -> bool:
        """Whether these residuals call for something stronger."""
        return self._stronger is not None and is_slow(history, self._stronger)

    def strengthen(self) -> None:
        """Move to the next stronger method."""
        assert self._stronger is not None
        self._set_up(self._stronger)
        chosen = "".join(f", {key} '{value}'" for key, value in self.method.remarks().items())
        logger.info(
            "progress is slow: going on as %s%s, on %d level(s)",
            *(self.method.name, chosen, len(self.levels)),
        )

    def _set_up(self, method: Method) -> None:
        # Under MPI, the objects of earlier set-ups stay until all ranks say so.
        PETSc.garbage_cleanup(self.levels[-1].K.comm)
        self.method, self.levels = method, method.select(self.levels)
        systems = [method.create_system(level, self.beta) for level in self.levels[1:]]
        smoothers = method.create_smoothers(self.levels, self.beta)
        if method.has_thin_cells and self.levels[-1].scheme.is_steady:
            parts = zip(smoothers, systems, self.levels[1:], strict=True)
            smoothers = [Chains(smoother, system, level.K) for smoother, system, level in parts]
        stack = []
        for level, system, smoother in zip(self.levels[1:], systems, smoothers, strict=True):
            finish = None
            if method.has_strips:
                finish = Strip(system, level, find_strip(level, method.dim)).improve
            stack.append(Level(system, level.prolongation, smoother, finish))
        coarse_solve = method.factorise(self.levels[0], self.beta)
        self._cycle = Multigrid(coarse_solve, stack, method.cycle, method.pre, method.post)
        for level in self.levels:
            level.slim()
        self._stronger = method.stronger(self.levels)
