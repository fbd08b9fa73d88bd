"""Problems of many kinds, and their true errors against a much finer solution.

DOLFINx's own interpolation between meshes and its own assembly measure them.
"""

import dolfinx
import numpy as np
import ufl

from bsrcontrol import (
    ControlProblem,
    Convection,
    Dirichlet,
    MeshHierarchy,
    Neumann,
    Radiation,
    create_domain,
    simulate,
    solve,
)
from bsrcontrol.meshes.adaptive.local import refine_locally

SMOOTH = "sin(pi*x)*sin(2*pi*y)"
HEATERS = ["x < 0.25 and y < 0.5", "x > 0.5 and y > 0.5", "x > 0.75 and y < 0.25"]
FURNACE = [Radiation("rest", 0.8, 300), Dirichlet("left", 900)]
IN_TIME = {"end_time": 0.5, "steps": 8}
# The mesh, its refinements and the problem. "simulate" is a given control.
CASES = {
    "smooth": ("square", 3, {"target": SMOOTH}),
    "smooth, as given": ("square", 0, {"target": "sin(pi*x)*sin(pi*y)", "beta": 1e-2}),
    "disk": ("disk", 2, {"target": "x*y + 1", "beta": 1e-3}),
    "re-entrant corner": ("l-shape", 3, {"target": 1, "beta": 1e-2}),
    "boundary layer": ("square", 4, {"target": 1, "beta": 1e-6}),
    "jump in the target": ("square", 3, {"target": "x < 0.3", "beta": 1e-5}),
    "jump of κ": ("square", 3, {"target": 1, "diffusion": "1 + 99*(x > 0.5)*(y > 0.5)"}),
    "bounds": ("square", 3, {"target": SMOOTH, "lower": -20, "upper": 10}),
    "sparsity": ("square", 3, {"target": SMOOTH, "sparsity": 3e-3}),
    "control region": ("square", 3, {"target": "x*y", "control_region": "x > 0.5"}),
    "bound on the state": ("square", 3, {"target": SMOOTH, "state_upper": 0.4}),
    "actuators": ("square", 2, {"target": 1, "actuator": HEATERS}),
    "flux control": ("square", 3, {"target": "y*sin(pi*x)", "flux_control": "top"}),
    "Dirichlet control": ("square", 3, {"target": "y*sin(pi*x)", "dirichlet_control": "top"}),
    "sensors": ("square", 3, {"sensors": [[0.3, 0.4, 1], [0.7, 0.6, -1]], "beta": 1e-3}),
    "flow": ("square", 3, {"target": SMOOTH, "velocity": [1, 0.5], "diffusion": 0.05}),
    "u³": ("square", 2, {"target": f"10*{SMOOTH}", "nonlinearity": "u^3"}),
    "radiation": (
        "square",
        2,
        {"target": 700, "diffusion": 50, "beta": 1e-7, "conditions": FURNACE},
    ),
    "cube": ("cube", 1, {"target": "sin(pi*x)*sin(pi*y)*sin(pi*z)", "beta": 1e-3}),
    "order 2": ("disk", 1, {"target": "sin(3*x)*y", "order": 2}),
    "order 2, corner": ("l-shape", 2, {"target": 1, "beta": 1e-2, "order": 2}),
    "time": ("square", 1, {"target": f"t*{SMOOTH}", "beta": 1e-3, **IN_TIME}),
    "time, actuators": ("square", 1, {"target": "sin(6*t)", "actuator": HEATERS, **IN_TIME}),
    "simulation": ("square", 2, {"simulate": "x < 0.3", "conditions": [Neumann("top")]}),
    "simulation in time": (
        "square",
        2,
        {"simulate": "sin(20*t)", "conditions": [Convection("rest", 5, 0)], **IN_TIME},
    ),
}


# These are also solved on uneven simplices as given, where one more solve gives the estimate.
ON_SIMPLICES = [
    *("smooth", "re-entrant corner", "boundary layer", "jump in the target", "bounds"),
    *("bound on the state", "actuators", "control region", "radiation", "cube"),
    "simulation",
]


def uneven_simplices(mesh, refinements):
    """A built-in mesh, split into simplices and refined at random."""
    hierarchy = MeshHierarchy(create_domain(mesh), refinements)
    count = hierarchy.comm.allreduce(len(hierarchy.levels[-1].cells))
    return refine_locally(
        hierarchy, refinements, 1 * (np.random.default_rng(0).random(count) < 0.2)
    )


def run(name, finer=0, as_given=False):
    """The result of a case, or of its reference, whose cells and steps are halved so often."""
    mesh, refinements, options = CASES[name]
    domain = uneven_simplices(mesh, refinements) if as_given else create_domain(mesh)
    options = dict(options)
    given = options.pop("simulate", None)
    if "steps" in options:
        options["steps"] *= 2**finer
    problem = ControlProblem(MeshHierarchy(domain, finer + refinements * (not as_given)), **options)
    return solve(problem) if given is None else simulate(problem, given)


def true_errors(result, reference):
    """The relative errors of "state", "control" and "cost", as far as the result has them."""
    space, problem = reference.state.function_space, reference.problem
    mesh, cells = space.mesh, np.arange(len(space.dofmap.list), dtype=np.int32)
    data = dolfinx.fem.create_interpolation_data(space, result.state.function_space, cells, 1e-2)
    both = [dolfinx.fem.Function(space) for _ in range(2)]

    def squares(name, own, other, law=lambda value: value, measure=ufl.dx):
        both[0].interpolate_nonmatching(own[name], cells, data)
        both[1].x.array[:] = other[name].x.array
        parts = (law(both[0]) - law(both[1])) ** 2, law(both[1]) ** 2
        forms = [dolfinx.fem.form(part * measure(degree=5, domain=mesh)) for part in parts]
        return mesh.comm.allreduce(np.array(list(map(dolfinx.fem.assemble_scalar, forms))))

    def fields(of, index):
        return of.fields_at(index) if len(of.times) else {f.name: f for f in of.all_fields}

    def control_squares(index, later):
        if problem.actuators:
            own, other = (
                np.atleast_2d(of.amplitudes.T)[k * bool(problem.period)]
                for of, k in ((result, index), (reference, later))
            )
            areas = np.array([1 / 8, 1 / 4, 1 / 16])
            return np.array([areas @ (own - other) ** 2, areas @ other**2])
        own, other = fields(result, index), fields(reference, later)
        if not problem.controls_domain:
            return squares("boundary_control", own, other, measure=ufl.ds)
        if problem.period:  # what acts is held over the step, where the adjoint is interpolated
            own, other = (_held(of, k) for of, k in ((result, index), (reference, later)))
        return squares("adjoint", own, other, lambda tau: _law(problem, tau))

    steps = max(len(result.times) - 1, 1)
    ratio = max(len(reference.times) - 1, 1) // steps
    ends = range(1, steps + 1)
    found = {
        "state": sum(
            squares("state", fields(result, k), fields(reference, k * ratio)) for k in ends
        )
    }
    if hasattr(result, "adjoint"):
        parts = range(1, steps * ratio + 1)
        found["control"] = sum(control_squares(-(-k // ratio), k) for k in parts)
    errors = {name: (gap / size) ** 0.5 for name, (gap, size) in found.items()}
    return errors | ({"cost": abs(result.cost / reference.cost - 1)} if result.cost else {})


def _held(result, index):
    """The mean of the adjoint's values at the ends of a step."""
    mean, before = (result.fields_at(k)["adjoint"] for k in (index, index - 1))
    mean.x.array[:] = (mean.x.array + before.x.array) / 2
    return {"adjoint": mean}


def _law(problem, tau):
    gamma = problem.sparsity
    f = (ufl.max_value(tau - gamma, 0) + ufl.min_value(tau + gamma, 0)) / (2 * problem.beta)
    if problem.lower:
        f = ufl.min_value(ufl.max_value(f, problem.lower.constant), problem.upper.constant)
    x = ufl.SpatialCoordinate(tau.function_space.mesh)
    return ufl.conditional(x[0] > 0.5, f, 0) if problem.control_region else f
