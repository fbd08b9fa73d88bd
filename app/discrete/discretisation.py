"""The matrices of a problem on every level. They depend neither on the target nor on β."""

from dataclasses import replace
from functools import cached_property

import dolfinx
import numpy as np

from bsrcontrol import forms
from bsrcontrol.discrete import coefficients
from bsrcontrol.discrete.assembly import Assembler
from bsrcontrol.discrete.coefficients import require, sample, sample_region, values_of
from bsrcontrol.discrete.pieces import check_solvable
from bsrcontrol.meshes.errors import collectively
from bsrcontrol.meshes.prolongation import create_prolongation
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.sparse.operators import Operator, SymmetricOperator
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.problem.conditions import BoundaryPart
from bsrcontrol.problem.statement import ControlProblem


class Discretisation:
    """Samples and checks the coefficients, and assembles the finest level at once.

    Attributes:
        level: The finest mesh.
        assembler: Its assembler.
        state_forms: The terms of the state equation's bilinear form.
        observed: The indicator of the observed region, or None for everywhere.
        controlled: That of the control region.
    """

    def __init__(self, problem: ControlProblem) -> None:
        self.problem, self.level = problem, problem.hierarchy.levels[-1]
        level = self.level
        self.diffusion = sample(problem.diffusion, level, neutral=1)
        self.reaction = sample(problem.reaction, level, neutral=0)
        kappa, c = values_of(self.diffusion), values_of(self.reaction)
        require(problem.diffusion, level, kappa, kappa > 0, "must be positive")
        require(problem.reaction, level, c, c >= 0, "must not be negative")
        self.observed, self.controlled = (
            region and sample_region(region, level)
            for region in (problem.observe_region, problem.control_region)
        )
        self.lower, self.upper = (b and sample(b, level) for b in (problem.lower, problem.upper))
        self._check_bounds()

        fixed_sides = [problem.default_sides]
        fixed_sides += [part.sides for part in problem.conditions if part.kind == "dirichlet"]
        fixed = level.mark(level.vertices_of_sides(np.concatenate(fixed_sides)))
        self.assembler = Assembler(Unknowns(level, fixed))

        self.state_forms = [forms.stiffness(level.space, self.diffusion, self.reaction)]
        anchored = fixed.copy()
        for part in problem.conditions:
            if part.kind == "robin":
                transfer = self._sample_transfer(part)
                anchored |= transfer.x.array > 0
                self.state_forms.append(
                    forms.robin(level.space, transfer, level.side_measure(part.sides))
                )
        if problem.conditions:
            check_solvable(problem, anchored, c, self.observed, self.controlled)
        self.finest = self._assemble_finest()

    @cached_property
    def assemblers(self) -> list[Assembler]:
        """One for each level that has unknowns, coarsest first."""
        fixed, assemblers = self.assembler.unknowns.fixed, []
        for level in self.problem.hierarchy.levels[:-1]:
            unknowns = Unknowns(level, self.level.inject(fixed, level))
            if unknowns.size:
                assemblers.append(Assembler(unknowns))
        return [*assemblers, self.assembler]

    def create_levels(self, with_inverse_mass: bool) -> list[Matrices]:
        """The matrices of all levels that have unknowns, coarsest first."""
        levels = [self.finest]
        for fine, coarse in zip(self.assemblers[::-1], self.assemblers[-2::-1], strict=False):
            level, A = levels[0], None
            P = Operator(create_prolongation(coarse.unknowns, fine.unknowns))
            below = self._assemble_coarse(coarse, level, P)
            # Where the control is held in places, BSR's set-up scales a copy of M.
            kept = None if self.problem.is_linear and level.is_controlled else level.M
            for operator in (level.K, level.M, level.M_control, level.M_observed):
                if operator is not kept:
                    operator.release()
            if with_inverse_mass:
                A = SymmetricOperator(fine.inverse_mass(level.lumped))
                A.release()
            fine.release()
            levels[:1] = [below, replace(level, A=A, P=P)]
        return levels

    def _assemble_finest(self) -> Matrices:
        assembler = self.assembler
        K = SymmetricOperator(assembler.matrix(*self.state_forms))
        mass, lumped = assembler.mass()
        M = SymmetricOperator(mass)
        M_control, M_observed = (
            M
            if region is None
            else SymmetricOperator(assembler.matrix(forms.mass(assembler.V, region)))
            for region in (self.controlled, self.observed)
        )
        return Matrices(K, M, M_control, M_observed, lumped)

    def _assemble_coarse(self, assembler: Assembler, fine: Matrices, P: Operator) -> Matrices:
        """Galerkin products carry whatever varies in space; the rest is cheaper to assemble."""
        kappa, c = self.problem.diffusion.constant, self.problem.reaction.constant
        if kappa is None or c is None or self.problem.conditions:
            K = fine.K.galerkin(P)
        else:
            constants = (
                coefficients.coarsen(v, self.level, assembler.level)
                for v in (self.diffusion, self.reaction)
            )
            K = SymmetricOperator(assembler.matrix(forms.stiffness(assembler.V, *constants)))
        mass, lumped = assembler.mass()
        M = SymmetricOperator(mass)
        M_control, M_observed = (
            M if weighted is fine.M else weighted.galerkin(P)
            for weighted in (fine.M_control, fine.M_observed)
        )
        return Matrices(K, M, M_control, M_observed, lumped)

    def _check_bounds(self) -> None:
        if self.problem.lower is not None and self.problem.upper is not None:
            lower = values_of(self.lower)
            ordered = lower <= values_of(self.upper)
            if self.controlled is not None:
                ordered = ordered | (values_of(self.controlled) == 0)
            require(self.problem.lower, self.level, lower, ordered, "must not exceed upper")

    def _sample_transfer(self, part: BoundaryPart) -> dolfinx.fem.Function:
        assert part.transfer is not None
        transfer = coefficients.sample_on_sides(part.transfer, self.level, part.sides)
        values = transfer.x.array
        with collectively(self.level.comm):
            part.transfer.require(values >= 0, values, self.level.points.T, "must not be negative")
        return transfer
