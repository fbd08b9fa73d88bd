"""A problem as matrices, over all its time steps. These depend neither on the target nor on β."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bsrcontrol.algebra.norm import inner
from bsrcontrol.algebra.systems.evolution import stack_matrices
from bsrcontrol.algebra.time_schemes import STEADY, create_scheme
from bsrcontrol.data.fields import Field
from bsrcontrol.discrete.assembling.assembler import Assembler
from bsrcontrol.discrete.assembling.coefficients import require, sample
from bsrcontrol.discrete.controls.actuators import Actuators
from bsrcontrol.discrete.controls.boundary import BoundaryControl
from bsrcontrol.discrete.controls.transient import stack_controls
from bsrcontrol.discrete.equation.nonlinear_terms import is_nonlinear
from bsrcontrol.discrete.equation.pieces import CAUSE
from bsrcontrol.discrete.state_bounds import StateBounds
from bsrcontrol.discrete.time_step import TimeStep
from bsrcontrol.errors import InputError
from bsrcontrol.meshes.errors import without_notices
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.algebraic import LARGEST_COARSE_MESH
from bsrcontrol.multigrid.method import Features
from bsrcontrol.problem.statement import ControlProblem

# Beyond these, the square of an eigenvalue of K leaves the range of floating-point numbers.
RATE_RANGE = (1e-120, 1e120)
# A cell is thin from this ratio of its edges, and such cells are a layer from this share of all.
THIN, LAYER = 12, 0.01
# From so many free vertices on, simplices are solved faster without BSR.
FINE = 20_000


class Discretisation:
    """The discrete problem. Vectors hold one step after the other, each with its weight.

    Attributes:
        scheme: How the steps couple. A steady problem has one.
        steps: The parts and matrices of each step.
        final: The step whose observations the final weight applies to.
        final_weight: The weight of the misfit at the end.
        capacity: ρ, lumped, or zero in a steady problem.
        is_nonlinear: Whether the state equation has nonlinear terms, which K leaves out.
        controls: The controls of all steps.
        state_bounds: The bounds on u in all steps, if any.
        finest: The matrices of all steps.

    The other attributes are those of the first step.
    """

    def __init__(self, problem: ControlProblem) -> None:
        self.problem, period = problem, problem.period
        self.scheme = scheme = create_scheme(period.times) if period else STEADY
        self.final_weight = period.final_weight if period else 0.0
        self.is_nonlinear = is_nonlinear(problem)
        self.steps, last = self._create_steps()
        first = self.steps[0]
        self.level, self.equation, self.assembler = first.level, first.equation, first.assembler
        self.observations, self.actuators = last.observations, first.actuators
        self.floating, self.has_only_actuators = first.floating, first.has_only_actuators
        self.capacity = self._lump(problem.capacity) if period and problem.capacity else np.zeros(1)
        with without_notices():
            self.final = last.without_weight() if self.final_weight else last
        self.controls = stack_controls([step.controls for step in self.steps], scheme)
        self.state_bounds = self._stack_state_bounds()
        matrices = [step.finest for step in self.steps]
        if self.final_weight:
            share = self.final_weight / scheme.weights[-1]
            observed = matrices[-1].M_observed.plus(self.final.finest.M_observed, share)
            matrices[-1] = replace(matrices[-1], M_observed=observed)
        self.finest = stack_matrices(matrices, scheme, self.capacity)

    @property
    def is_one_system(self) -> bool:
        """Whether the optimum solves one sparse linear system."""
        return self.problem.is_unconstrained and self.actuators is None

    @cached_property
    def typical_gain(self) -> float:
        """Roughly the largest ‖u‖²/‖f‖² in the cost's norms. At 2β = gain, f halves a misfit."""
        first, comm = self.steps[0].finest, self.level.comm
        ones, eigenvalue = np.ones_like(first.lumped), first.typical_eigenvalue(self.level.dim)
        volume = inner(ones, first.lumped, comm)
        observed = self.finest.M_observed.energy(np.ones_like(self.finest.lumped))
        if end := self.scheme.end:
            eigenvalue += 2 * inner(ones, self.capacity, comm) / (volume * end)
            observed /= end
        if self.problem.seeks_least_control:
            observed = volume
        if observed and self.problem.observes_domain and self.problem.weight is None:
            observed = max(observed, volume)  # a small region may lie where u is largest
        if not RATE_RANGE[0] < abs(eigenvalue) < RATE_RANGE[1]:
            raise InputError(
                "the coefficients and the size of the mesh are too large or too small for "
                "floating-point numbers; state the problem in other units"
            )
        return observed * max(part.response(eigenvalue, volume) for part in self.controls.parts)

    @property
    def features(self) -> Features:
        """What decides which methods apply."""
        problem, given = self.problem, self.problem.hierarchy.levels[0].index_map.size_global
        is_uneven = self.level.is_simplicial or given > LARGEST_COARSE_MESH[self.level.dim]
        return Features(
            controls_uneven_sides=bool(
                is_uneven and problem.controlled_part and not problem.period
            ),
            dim=self.level.dim if self.scheme.is_steady else 3,  # for the cost of factorisations
            on_simplices=self.level.is_simplicial,
            on_fine_split_mesh=self.corners_before_split is not None,
            observes_everywhere=self.steps[0].observes_everywhere and self.state_bounds is None,
            controls_boundary=any(isinstance(c, BoundaryControl) for c in self.controls.parts),
            controls_freely_everywhere=self.controls.fill_domain and self.problem.is_unconstrained,
            is_plain_diffusion=not (problem.velocity or self.is_nonlinear or problem.period),
            has_thin_cells=self.has_thin_cells,
            order=self.level.order,
            on_fine_simplices=self.level.is_simplicial and self.finest.K.size > FINE,
        )

    @cached_property
    def has_thin_cells(self) -> bool:
        """Whether a refined mesh has a layer of thin quadrilaterals or hexahedra."""
        hierarchy = self.problem.hierarchy
        if self.level.is_simplicial or not hierarchy.refinements:
            return False
        coarse = hierarchy.levels[0]
        ends = coarse.points[coarse.cells[:, coarse.lattice.topology[1]]]
        lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
        is_thin = lengths.max(axis=1) > THIN * lengths.min(axis=1)
        thin, cells = coarse.comm.allreduce(np.array([is_thin.sum(), len(is_thin)]))
        return bool(thin > LAYER * cells)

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
                assemblers.append(Assembler(unknowns, self.assembler))
        return [*assemblers, self.assembler]

    def at_actuators(self, at_sites: np.ndarray | float) -> np.ndarray:
        """The actuators' part of values at all sites, as (steps, actuators) on every rank."""
        controls = self.steps[0].controls
        sites = dict(controls.split(np.arange(len(controls.weights))))
        actuators = controls.find(Actuators)  # bounds that vary in time make new ones in each step
        rows = self.scheme.by_step(np.broadcast_to(at_sites, self.controls.weights.shape))
        assert actuators is not None
        return self.level.comm.bcast(rows[:, sites[actuators]])

    def check_solvable(self) -> None:
        """Refuse what can be simulated, but not optimised."""
        if self.problem.period:
            self._check_transient()
        if not self.has_only_actuators:
            self.problem.limits.check_beside_other_controls()
        if self.actuators and not self.has_only_actuators:
            self.actuators.refuse_overlap("which works only if there is no other kind of control")
        if self.observations and self.assembler.unknowns.size and not self.typical_gain:
            raise InputError(
                "all that is observed lies where a Dirichlet condition fixes the state"
            )
        self._check_floating_pieces()

    def _check_floating_pieces(self) -> None:
        """Refuse a piece whose constant nothing fixes, or whose fluxes nothing balances."""
        if self.floating is None:
            return
        if self.problem.seeks_least_control:
            raise InputError(f"{CAUSE}, only a target can fix the constant in u; give one")
        reach = {
            ("observe-region", "observation"): self.finest.M_observed.diagonal,
            ("control-region", "control"): abs(
                self.controls.load(np.ones_like(self.controls.weights))
            ),
        }
        for (name, other), weights in reach.items():
            if not self.floating.totals(weights).all():
                raise InputError(f"{CAUSE}, the {name} must reach that piece, or another {other}")

    def _check_transient(self) -> None:
        if self.problem.weight and self.assembler.unknowns.size and not self.typical_gain:
            raise InputError("weight is zero wherever and whenever the state is observed")

    def _create_steps(self) -> tuple[list[TimeStep], TimeStep]:
        """All steps, and the last without emphasis. Bounds and sensors count at intervals' ends."""
        scheme, steps = self.scheme, list[TimeStep]()
        by_interval, share = scheme.times.reshape(-1, scheme.stages), scheme.shares[-1]
        first = TimeStep(self.problem.at(by_interval[0, -1]))
        if scheme.is_steady:
            return [first], first
        with without_notices():
            inner_start, end_start = first.emphasised(0), first.emphasised(1 / share)
            for *inner_times, time in by_interval:
                end = end_start.advanced(time)
                steps += [*(inner_start.advanced(t, bounds_of=end) for t in inner_times), end]
            return steps, steps[-1].emphasised(1)

    def _lump(self, field: Field) -> np.ndarray:
        level = self.level
        rho = sample(field, level)
        require(field, level, rho, rho > 0, "must be positive")
        return self.assembler.lump(rho)[self.assembler.unknowns.dofs]

    def _stack_state_bounds(self) -> StateBounds | None:
        bounds = [step.state_bounds for step in self.steps if step.state_bounds]
        if not bounds or self.scheme.is_steady:
            return self.steps[0].state_bounds
        # They hold at the ends of the intervals: a held control could not steer each stage.
        free = np.full((2, len(bounds[0].lower)), [[-np.inf], [np.inf]])
        is_end = np.isin(range(len(bounds)), self.scheme.ends)
        pairs = zip(bounds, is_end, strict=True)
        lower, upper = np.hstack([(b.lower, b.upper) if holds else free for b, holds in pairs])
        is_control = np.tile(bounds[0].is_control, len(bounds))
        return replace(
            bounds[0], lower=lower, upper=upper, is_control=is_control, times=self.scheme.times
        )
