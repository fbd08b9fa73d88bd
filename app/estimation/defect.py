"""Estimate the error on a fine given mesh of simplices by one more solve on it: defect correction.

The true state is its interpolant plus a quadratic part b. Every term but conduction sees only the
local mean b̄ of that. So the projection of the true state solves the discrete problem with the
defect (κ∇(b̄ − b), ∇v) as one more source, and likewise the adjoint. The error is the change that
the defects make, and at right angles to it b − b̄.
"""

import math
from dataclasses import replace

import numpy as np

from bsrcontrol.estimation.approximation import Approximate, Approximation
from bsrcontrol.estimation.distances import STATE, Ruler
from bsrcontrol.estimation.estimate import COST, Estimate
from bsrcontrol.estimation.indicator import share_by_cell
from bsrcontrol.estimation.surplus import recover_surplus
from bsrcontrol.meshes.hierarchy import single_tags
from bsrcontrol.problem.statement import ControlProblem

# Beyond this error the solution is too rough for its gradients to be recovered.
TRUSTED = 0.05
# Recovery finds all of a smooth error, but only half of that at a corner or in a layer.
MARGIN = 1.4


def has_defects(problem: ControlProblem) -> bool:
    """Whether the quadratic part is all that the mesh misses."""
    domain, level = problem.hierarchy.domain, problem.hierarchy.levels[-1]
    is_straight = not domain.curves and domain.mesh.geometry.cmaps[0].degree == 1
    is_conduction = not (problem.period or problem.velocity or problem.diffusion_law)
    is_p1 = level.is_simplicial and level.order == 1
    # These see the state at points or on sides, where b̄ is not the mean of b.
    thin = (problem.sensors, problem.observed_sides, problem.flux_sides, problem.controlled_part)
    is_even = all(part is None for part in thin) and not problem.diffusion.may_jump
    # A smooth control has an equation of its own, and its results do not keep the adjoint.
    is_smooth = problem.arguments["smoothness"] or problem.smoothing.prior
    is_plain = is_p1 and is_straight and is_conduction and is_even and not is_smooth
    return bool(level.comm.allreduce(is_plain, min))


def correct_defects(
    problem: ControlProblem, own: Approximation, approximate: Approximate
) -> Estimate | None:
    """The estimate, if it can be trusted."""
    ruler, has_control = Ruler(problem), own.adjoints is not None
    fields = np.vstack([rows for rows in (own.states, own.adjoints) if rows is not None])
    surplus = recover_surplus(ruler.equation, fields, _materials(problem, ruler))
    if (mean := approximate(problem, replace(own, defects=surplus.defects))) is None:
        return None
    adjoints = None if mean.adjoints is None else mean.adjoints + surplus.sizes[1]
    rough = replace(mean, states=mean.states + surplus.sizes[0], adjoints=adjoints)
    squares = {name: rows[0] for name, rows in ruler.compare([own, rough, mean]).items()}
    errors = {
        name: math.sqrt((change + lacking) / (size or 1.0))
        for name, (_, change, lacking, size) in squares.items()
    }
    if not max(errors.values()) < TRUSTED:
        return None
    if own.cost is not None and mean.cost is not None:
        errors[COST] = (own.cost - mean.cost) / (abs(mean.cost) or 1.0)
    of_adjoint = surplus.squares[1] if has_control else None
    return Estimate(
        of_mesh={name: MARGIN * error for name, error in errors.items()},
        by_cell=share_by_cell(surplus.squares[0], of_adjoint, ruler, problem.controls_domain),
        typical_state=math.sqrt(squares[STATE][-1] / ruler.extent),
    )


def _materials(problem: ControlProblem, ruler: Ruler) -> np.ndarray:
    """A number for each cell, which differs wherever κ may jump."""
    level = ruler.level
    materials = np.zeros(len(level.cells) // level.children, int)
    if not ruler.equation.conductivity.is_constant:
        cells, tags = single_tags(problem.hierarchy.domain.cell_groups, level.comm)
        materials[cells] = tags
    return materials.repeat(level.children)
