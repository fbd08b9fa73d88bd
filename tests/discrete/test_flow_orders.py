"""Convection and anisotropy against exact solutions."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from ufl import div, dot, grad

from bsrcontrol import ControlProblem, Dirichlet, MeshHierarchy, Neumann, simulate, solve
from bsrcontrol.discrete.discretisation import Discretisation

from simplex_meshes import unit_box
from support import COMM, integrate, order, refined

BETA = 1e-2
TENSOR = np.array([[2.0, 0.7, 0.2], [0.7, 1.0, -0.3], [0.2, -0.3, 1.5]])


def hierarchy_of(shape, refinements):
    if shape == "triangles":
        return MeshHierarchy(unit_box(2, 4), refinements)
    return refined(shape, refinements)


def manufactured_errors(hierarchy, size, is_tensor):
    """Those of state and control, for a flow that spreads and a state near 293."""
    mesh, dim = hierarchy.finest, hierarchy.dim
    x, scale = ufl.SpatialCoordinate(mesh), dolfinx.fem.Constant(mesh, size)
    b = ufl.as_vector([1 + x[0] * x[1], 0.5 - x[0], 0.3 + x[0]][:dim])
    matrix = TENSOR[:dim, :dim].copy() if is_tensor else np.diag(TENSOR.diagonal()[:dim])
    kappa = scale * (1 + x[0]) * dolfinx.fem.Constant(mesh, matrix)
    u = ufl.exp(x[0]) * ufl.sin(2 * x[1] + x[dim - 1])
    f = np.prod([ufl.sin(np.pi * x[axis]) for axis in range(dim)])
    data = (
        {"diffusion": kappa}
        if is_tensor
        else {"diffusion": f"{size}*(1 + x)", "anisotropy": list(matrix.diagonal())}
    )
    problem = ControlProblem(
        hierarchy,
        293 + u - 2 * BETA * (div(kappa * grad(f)) + div(b * f)),
        BETA,
        293 + u,
        source=-div(kappa * grad(u)) + dot(b, grad(u)) - f,
        velocity=["1 + x*y", "0.5 - x", "0.3 + x"][:dim],
        **data,
    )
    solution = solve(problem)
    assert solution.converged
    errors = (solution.state - 293 - u, solution.control - f)
    return [np.sqrt(integrate(error**2, mesh)) for error in errors]


@pytest.mark.parametrize("size", [1.0, 1e-5])
@pytest.mark.parametrize(
    ("shape", "refinements", "is_tensor"),
    [
        pytest.param("square", (2, 3, 4), True, marks=pytest.mark.parallel),
        ("triangles", (2, 3, 4), False),
        ("cube", (1, 2), True),
    ],
)
@pytest.mark.long
def test_state_and_control_are_of_second_order(shape, refinements, is_tensor, size):
    errors = [manufactured_errors(hierarchy_of(shape, k), size, is_tensor) for k in refinements]
    assert min(map(order, np.transpose(errors))) > 1.85


def test_a_resolved_flow_gets_plain_galerkin():
    def matrix(**data):
        finest = Discretisation(ControlProblem(refined("square", 0), **data)).finest
        return np.array([finest.state_product(unit) for unit in np.eye(finest.K.size)])

    # On this grid the Péclet number is the speed over 8. Observed sides stay fixed, and between
    # those convection itself is skew-symmetric.
    def added(speed):
        change = matrix(velocity=[speed, 0], observe_boundary="rest") - matrix()
        return abs(change + change.T).max()

    assert added(7.9) < 1e-13
    assert added(8.1) > 1e-3


def test_the_peclet_number_takes_kappa_along_the_flow():
    def is_stabilised(velocity):
        problem = ControlProblem(refined("square", 0), anisotropy=[1, 1e-3], velocity=velocity)
        return Discretisation(problem).finest.transport.projection is not None

    assert not is_stabilised([1, 0])
    assert is_stabilised([0, 1])


@pytest.mark.parallel
@pytest.mark.parametrize(("peclet", "most"), [(0.9, 1e-6), (3, 0.05), (1000, 1e-3)])
def test_an_outflow_layer_hardly_overshoots(peclet, most):
    conditions = [Dirichlet("left", 1), Dirichlet("right", 0), Neumann("rest")]
    problem = ControlProblem(
        refined("square", 2), diffusion=1 / 32 / peclet, velocity=[1, 0], conditions=conditions
    )
    u = simulate(problem).state.x.array
    assert COMM.allreduce(u.max(), MPI.MAX) < 1 + most
    assert COMM.allreduce(u.min(), MPI.MIN) == 0


def test_the_misfit_does_not_need_the_layers_resolved():
    def misfit(refinements):
        hierarchy = refined("square", refinements)
        return solve(ControlProblem(hierarchy, 1, BETA, diffusion=4e-3, velocity=[0.8, 0.6])).misfit

    assert misfit(2) == pytest.approx(misfit(5), rel=0.02)
