"""Notices about the statement: data that act nowhere, and defaults that were probably not meant."""

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.notices.materials import doubt_celsius
from bsrcontrol.results.notices.plausibility import given_states

# A default of 0 is doubted if all stated values of u lie so far to one side of it. A target alone
# must lie farther, since steering u away from its boundary values is the usual task.
FAR, FAR_TARGET = 10, 100


def doubt_statement(problem: ControlProblem, load: Load) -> list[str]:
    """The notices for a problem whose data have been assembled."""
    comm, notices = problem.hierarchy.comm, doubt_celsius(problem, load)
    default_sides = comm.allreduce(len(problem.default_sides))
    if problem.states_boundary and not default_sides:
        notices.append(
            "--boundary is ignored: every side has a condition or a control of its own. "
            "Drop it, or drop the condition of the sides that it is meant for"
        )
    for name in problem.parameters.values.keys() - problem.parameters.used:
        notices.append(f"the parameter {name} is ignored: no expression uses it")
    if problem.states_reference and not problem.controlled_part:
        notices.append("dirichlet-reference is ignored: give dirichlet-control too, or drop it")
    if problem.has_target and not problem.needs_target and not _uses_target_on_sides(problem):
        notices.append("only the sensors count; give an observe-region to count the target too")
    if not problem.has_target and not problem.limits.max_spread:
        places = (problem.observe_region, problem.weight, problem.observed_sides)
        if any(place is not None for place in places):
            notices.append("no misfit is taken over regions or sides, since there is no --target")

    holds_zero = default_sides and not problem.states_boundary
    pulls_to_zero = problem.controlled_part and not problem.states_reference
    if (holds_zero or pulls_to_zero) and (nearest := _nearest_to_zero(problem, load)):
        if holds_zero:
            notices.append(
                f"the sides without a condition are held at u = 0, but the other data are at "
                f"{nearest:g} or beyond. Insulate them by a Neumann condition of 0 on rest, or "
                f"give their value, as in --boundary {nearest:g}"
            )
        if pulls_to_zero:
            notices.append(
                f"the cost pulls the Dirichlet control towards u = 0, but the other data are at "
                f"{nearest:g} or beyond; give its value at rest, as in "
                f"--dirichlet-reference {nearest:g}"
            )
    return notices


def _uses_target_on_sides(problem: ControlProblem) -> bool:
    return any(part.value is None for part in problem.dirichlet_parts)


def _nearest_to_zero(problem: ControlProblem, load: Load) -> float | None:
    """The stated value of u that is nearest to 0, if all of them lie far to one side."""
    values, far = given_states(problem, load, with_default=problem.states_boundary), FAR
    if not values:
        wanted = [array for array in load.final.wanted if array.size]
        ends = [float(end(array)) + load.offset for array in wanted for end in (np.min, np.max)]
        values, far = problem.hierarchy.comm.allreduce(ends), FAR_TARGET
    if values and (min(values) >= far or max(values) <= -far):
        return min(values, key=abs)
    return None
