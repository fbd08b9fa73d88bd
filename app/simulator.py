"""Solve the state equation for a given control."""

import warnings
from typing import Any

import numpy as np

from bsrcontrol.data.sources import create_field
from bsrcontrol.discrete.controls.distributed import DistributedControl
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.levels import create_levels
from bsrcontrol.discrete.load import Load, assemble_load
from bsrcontrol.discrete.pieces import CAUSE
from bsrcontrol.errors import ConvergenceWarning, InputError
from bsrcontrol.meshes.errors import notify
from bsrcontrol.optimisation.state import StateMultigrid, StateSolver, imbalance
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.recovery import create_simulation
from bsrcontrol.results.solution import Simulation
from bsrcontrol.runtime.garbage import collect_garbage
from bsrcontrol.runtime.stopwatch import Stopwatch

# A control that was solved for balances a floating piece to its own accuracy only.
NEARLY_BALANCED = 1e-4


def simulate(problem: ControlProblem, control: Any = 0.0, **settings: Any) -> Simulation:
    """The state of a given control, by multigrid. Bounds are not applied.

    Args:
        problem: The problem. Its target may be None.
        control: f as any data, such as the `cell_control` of a solution. It acts in the problem's
            control region.
        **settings: `rtol`, `max_iterations`, `cycle`, `pre`, `post` or `krylov`, as for `Solver`.
    """
    given = {name: value for name, value in settings.items() if value is not None}
    StateMultigrid.check(given)
    collect_garbage(problem.hierarchy.domain.mesh)
    stopwatch, field = Stopwatch(), create_field("control", control, problem.hierarchy)
    with stopwatch("assemble"):
        discretisation = Discretisation(problem)
        controls = discretisation.controls
        source = next(part for part in controls.parts if isinstance(part, DistributedControl))
        values = source.sample(field)
        f = np.concatenate(
            [values if part is source else 0 * part.weights for part in controls.parts]
        )
        supply = controls.load(f)
        load = assemble_load(discretisation, problem, supply=supply)
    _check_floating_pieces(load, supply)
    with stopwatch("setup"):
        levels = create_levels(discretisation, with_inverse_mass=False)
    with stopwatch("solve"), np.errstate(all="ignore"):
        state = StateSolver(discretisation, levels, **given).solve(load, load.source + supply)

    output = source.report_given(problem, values, field)
    simulation = create_simulation(problem, load, state, f, output, stopwatch.lap())
    if not simulation.converged:
        warnings.warn(simulation.message, ConvergenceWarning, stacklevel=2)
    return simulation


def _check_floating_pieces(load: Load, supply: np.ndarray) -> None:
    if excess := imbalance(load, load.source + supply, NEARLY_BALANCED):
        raise InputError(
            f"there is no steady state: {CAUSE}, control, source and fluxes must add up to zero, "
            f"not to {excess:.6g}; balance them, or add a Dirichlet or Robin condition"
        )
    if load.discretisation.floating:
        choice = "fits the target best" if load.wanted else "gives it a mean of zero"
        notify(
            load.discretisation.level.comm,
            f"{CAUSE}, u is fixed up to a constant only; the one that {choice} is taken",
        )
