"""Put a method together from the matrices of all levels."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.multigrid.cycle import Level, Multigrid
from bsrcontrol.multigrid.iteration import Iteration
from bsrcontrol.multigrid.settings import INNER_SOLVES, PAPER_METHODS, Settings
from bsrcontrol.multigrid.smoothers import bsr, collective, published
from bsrcontrol.multigrid.sparse.direct import Factorisation
from bsrcontrol.multigrid.sparse.operators import Solve
from bsrcontrol.multigrid.system import Matrices

logger = logging.getLogger(__name__)


class Method:
    """An approximate inverse of the finest system: one cycle, or MUMPS if there is one level.

    Attributes:
        settings: Those in use at present.
        inner: The H⁻¹ that `bsr` uses at present.
    """

    def __init__(self, levels: Sequence[Matrices], beta: float, settings: Settings) -> None:
        # Under MPI, the objects of earlier set-ups stay until all ranks say so.
        PETSc.garbage_cleanup(levels[-1].K.comm)
        self.levels, self.beta, self.settings = levels, beta, settings
        system = (
            Matrices.full_system if settings.method in PAPER_METHODS else Matrices.reduced_system
        )
        self.systems = [system(level, beta) for level in levels]
        self.inner = INNER_SOLVES[0] if settings.inner == "auto" else settings.inner
        self._coarse_solve = Factorisation(self.systems[0].assemble())
        self._cycle = self._create_cycle()

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return self._cycle(residual)

    def start(self, b: np.ndarray) -> np.ndarray:
        """A first step, which gains about one iteration for half the price of one."""
        return self._cycle.full(b)

    def create_iteration(self) -> Iteration:
        """The outer iteration that this method preconditions."""
        system, settings = self.systems[-1], self.settings
        norm = self.levels[-1].norm(self.beta, system.fields)
        return Iteration(system, self, norm, settings.krylov, settings.max_iterations)

    @property
    def can_strengthen(self) -> bool:
        """Whether anything stronger is left to try."""
        settings, finest = self.settings, self.levels[-1]
        if (settings.method, settings.inner) != ("bsr", "auto") or len(self.levels) == 1:
            return False
        return self.inner != INNER_SOLVES[-1] if finest.is_controlled else settings.may_switch

    def strengthen(self) -> None:
        """Move to the next stronger H⁻¹, or to `collective` where that would not help.

        Where the control is held in places, what slows BSR is the Schur complement's error on a
        mesh that is coarser than the layer at their edge. A better H⁻¹ only makes that worse.
        """
        if self.levels[-1].is_controlled:
            self.inner = INNER_SOLVES[INNER_SOLVES.index(self.inner) + 1]
            logger.info("progress is slow: the inner solve is now '%s'", self.inner)
        else:
            self.settings = replace(self.settings, method="collective")
            logger.info(
                "bsr is slow, as this level is coarse for this beta: going on as collective"
            )
        self._cycle = self._create_cycle()

    def _create_cycle(self) -> Multigrid:
        parts = zip(self.systems[1:], self.levels[1:], self._create_smoothers(), strict=True)
        stack = [
            Level(system, matrices.prolongation, smoother) for system, matrices, smoother in parts
        ]
        settings = self.settings
        return Multigrid(self._coarse_solve, stack, settings.cycle, settings.pre, settings.post)

    def _create_smoothers(self) -> list[Solve]:
        levels, beta, settings = self.levels, self.beta, self.settings
        if settings.method == "bsr":
            return bsr.create_smoothers(levels, beta, settings.alpha, self.inner)
        if settings.method in PAPER_METHODS:
            return published.create_smoothers(
                levels,
                beta,
                settings.alpha,
                settings.omega,
                diagonal=settings.method == "bsr-diagonal",
                inner_cycles=settings.inner_cycles,
                jacobi_weight=settings.jacobi_weight,
            )
        return [collective.BlockCholesky(level, beta) for level in levels[1:]]
