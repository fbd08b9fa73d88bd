"""Smooth controls against the whole optimality system, assembled by DOLFINx and solved by SciPy."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from scipy import sparse
from scipy.optimize import minimize
from scipy.spatial import KDTree

from bsrcontrol import ControlProblem, InputError, Neumann, Solver, simulate, solve

from support import refined


def solve_independently(count, beta, length, prior):
    """The points, and f there, for the target x y."""
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, count, count, dolfinx.mesh.CellType.quadrilateral
    )
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), V.tabulate_dof_coordinates()
    M, K = (
        dolfinx.fem.assemble_matrix(dolfinx.fem.form(form * ufl.dx)).to_scipy()
        for form in (u * v, ufl.inner(ufl.grad(u), ufl.grad(v)))
    )
    free = np.flatnonzero((abs(x[:, :2] - 0.5) < 0.5 - 1e-9).all(axis=1))
    R, A, B = 2 * beta * (M + length**2 * K), K[free][:, free], -M[free]
    matrix = sparse.bmat([[-B[:, free], None, A], [None, R, B.T], [A, B, None]], "csc")
    b = np.concatenate([-B @ (x[:, 0] * x[:, 1]), R @ (prior * x[:, 0]), 0 * free])
    factors = sparse.linalg.splu(matrix)
    whole = factors.solve(b)
    whole += factors.solve(b - matrix @ whole)
    return x, whole[len(free) : -len(free)]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("beta", "length", "prior"),
    [
        (1e-2, 0.1, 0),
        (1e-4, 1, 30),
        (1e-6, 0.01, 0),
        (1e-8, 0.1, 0),
        (1e-10, 0.01, 0),
        (1e-10, 1, 0),
    ],
)
def test_a_steady_control(beta, length, prior):
    problem = ControlProblem(
        refined("square", 4), "x*y", beta, smoothness=length, prior=f"{prior}*x"
    )
    solution, (x, f) = solve(problem), solve_independently(64, beta, length, prior)
    order = KDTree(x).query(solution.control.function_space.tabulate_dof_coordinates())[1]
    assert abs(solution.control.x.array - f[order]).max() < 1e-5 * abs(f).max()
    assert solution.method == "monolithic"
    assert solution.iterations <= 15


@pytest.mark.parametrize("more", [{}, {"end_time": 1, "steps": 4, "time_smoothness": 0.3}])
def test_bounds_against_lbfgs(more):
    problem = ControlProblem(refined("square", 0), "x*y", 1e-3, smoothness=0.1, upper=3, **more)
    reduced = Solver(problem).reduced()
    bounds, options = np.transpose([reduced.lower, reduced.upper]), {"ftol": 0, "gtol": 1e-12}
    best = minimize(reduced.cost, reduced.x0, jac=reduced.gradient, bounds=bounds, options=options)
    solution = solve(problem)
    assert solution.cost == pytest.approx(best.fun, rel=1e-7)
    assert solution.control.x.array.max() == pytest.approx(3)


@pytest.mark.parallel
def test_smoothness_in_time_on_an_insulated_body():
    """All is even in space, so u is the sum of the amplitudes, and least squares give them."""
    steps, beta, time = 10, 1e-3, 0.2
    problem = ControlProblem(
        refined("square", 0),
        "t^2",
        beta,
        actuator=["x < 2"],
        conditions=[Neumann("rest", 0)],
        end_time=1,
        steps=steps,
        time_smoothness=time,
    )
    t = (np.arange(4000) + 0.5) / 4000
    state = (t[:, None] - np.arange(steps) / steps).clip(0, 1 / steps)
    jumps = np.diff(np.eye(steps), axis=0)
    R = np.eye(steps) / steps + time**2 * steps * jumps.T @ jumps
    best = np.linalg.solve(state.T @ state / len(t) + 2 * beta * R, state.T @ t**2 / len(t))
    assert solve(problem).amplitudes[0, 1:] == pytest.approx(best, abs=2e-3)


def test_the_band_is_the_scatter_of_the_recovered_amplitudes():
    """An amplitude is linear in the readings, so each reading's effect adds to its variance."""
    places, noise = [[0.3, 0.5], [0.5, 0.3], [0.7, 0.6]], 0.01

    def recover(readings):
        sensors, zones = np.column_stack([places, readings]), ["x < 0.5", "x > 0.5"]
        given = {"sensors": sensors, "actuator": zones, "noise": noise, "smoothness": 0.1}
        return solve(ControlProblem(refined("square", 1), beta=1e-2, **given))

    effects = [recover(noise * unit).amplitudes for unit in np.eye(3)]
    band = recover([1, 2, 3]).summary(estimate=False)["standard_error"]["amplitudes"]
    assert np.ravel(band) == pytest.approx(np.linalg.norm(effects, axis=0), rel=1e-4)


@pytest.mark.parallel
def test_the_noise_chooses_beta():
    random = np.random.default_rng(0)
    places = random.uniform(0.1, 0.9, (30, 2))

    def pose(readings, **more):
        return ControlProblem(
            refined("square", 2), sensors=np.column_stack([places, readings]), **more
        )

    readings = simulate(pose(np.zeros(30)), "50*x").fitted + random.normal(0, 0.02, 30)
    for more in ({}, {"smoothness": 0.5}):
        fitted = solve(pose(readings, noise=0.02, **more)).fitted
        assert np.sqrt(np.mean((fitted - readings) ** 2)) == pytest.approx(0.02, rel=1e-3)


def test_what_a_smooth_control_cannot_take_is_named():
    with pytest.raises(InputError, match="do not work with sparsity"):
        solve(ControlProblem(refined("square", 1), 1, smoothness=0.1, sparsity=1e-3))


@pytest.mark.parallel
def test_a_nonlinear_solve_starts_from_a_control_on_another_mesh_with_other_steps():
    def problem(refinements, steps):
        options = {"nonlinearity": "u^3", "smoothness": 0.1, "end_time": 0.2, "steps": steps}
        return ControlProblem(refined("square", refinements), "6*sin(pi*x)*y", 1e-4, **options)

    solver = Solver(problem(1, 3))
    cold, warm = solver.solve(), solver.solve(start=solve(problem(0, 2)))
    assert warm.cost == pytest.approx(cold.cost, rel=1e-8)
    assert warm.residual_history[1] < cold.residual_history[1] / 2
