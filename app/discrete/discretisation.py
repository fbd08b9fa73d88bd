"""The parts of a problem, and their matrices. These depend neither on the target nor on β."""

from functools import cached_property

import numpy as np

from bsrcontrol.discrete import controls, observations
from bsrcontrol.discrete.assembly import Assembler
from bsrcontrol.discrete.controls.control import Controls
from bsrcontrol.discrete.equation import StateEquation
from bsrcontrol.discrete.pieces import CAUSE, find_floating_pieces
from bsrcontrol.errors import InputError
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.algebraic import LARGEST_COARSE_MESH
from bsrcontrol.multigrid.method import Features
from bsrcontrol.multigrid.sparse.operators import SymmetricOperator, add_up
from bsrcontrol.multigrid.system import Matrices
from bsrcontrol.problem.statement import ControlProblem


class Discretisation:
    """Lets each part check its data, and assembles the finest level at once.

    Attributes:
        level: The finest mesh.
        assembler: Its assembler.
        equation: Gives K.
        controls: Give M_c.
        observations: Give M_o.
        floating: The pieces of the mesh on which K is singular, if any.
        finest: The matrices.
    """

    def __init__(self, problem: ControlProblem) -> None:
        self.problem, self.level = problem, problem.hierarchy.levels[-1]
        self.equation = StateEquation(problem)
        self.assembler = assembler = self.equation.assembler
        self.observations = [
            part for kind in observations.KINDS if (part := kind.create(problem, assembler))
        ]
        self.controls = Controls(
            [control for kind in controls.KINDS if (control := kind.create(problem, assembler))]
        )
        self.floating = find_floating_pieces(problem, self.equation)

        K, (mass, lumped) = self.equation.matrix(), assembler.mass()
        M = SymmetricOperator(mass)
        M_control = M if self.controls.fill_domain else self.controls.mass()
        masses = (part.mass() for part in self.observations)
        M_observed = M if self.features.observes_everywhere else add_up(masses)
        self.finest = Matrices(K, M, M_control, M_observed, lumped)

    @property
    def features(self) -> Features:
        """What decides which methods apply."""
        return Features(
            dim=self.level.dim,
            on_simplices=self.level.is_simplicial,
            on_fine_split_mesh=self.corners_before_split is not None,
            observes_everywhere=[part.fills_domain for part in self.observations] in ([], [True]),
            controls_freely_everywhere=self.controls.fill_domain and self.problem.is_linear,
        )

    @cached_property
    def corners_before_split(self) -> np.ndarray | None:
        """A mask of the file's own vertices, if its split mesh is too large to factorise."""
        hierarchy = self.problem.hierarchy
        is_large = hierarchy.levels[0].index_map.size_global > LARGEST_COARSE_MESH[hierarchy.dim]
        return hierarchy.corners_before_split() if is_large else None

    @cached_property
    def assemblers(self) -> list[Assembler]:
        """One for each mesh that has unknowns, coarsest first."""
        fixed, assemblers = self.assembler.unknowns.fixed, []
        for level in self.problem.hierarchy.levels[:-1]:
            unknowns = Unknowns(level, self.level.inject(fixed, level))
            if unknowns.size:
                assemblers.append(Assembler(unknowns))
        return [*assemblers, self.assembler]

    def check_floating_pieces(self) -> None:
        """Refuse a piece whose constant nothing fixes, or whose fluxes nothing balances."""
        masses = {"observe-region": self.finest.M_observed, "control-region": self.finest.M_control}
        for name, mass in masses.items():
            if self.floating and not self.floating.totals(mass.triangle.diagonal).all():
                raise InputError(f"{CAUSE}, the {name} must reach that piece")
