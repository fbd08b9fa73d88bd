"""Each feature against an exact solution, made by choosing u and τ and deriving the data.

With L = −∇·κ∇ + c, the optimum has L u = f + s, L τ = û − u where observed and 0 elsewhere, and
f = clip(shrink(τ, γ)/(2β)) in the control region. τ obeys the homogeneous boundary conditions.
"""

import math
from dataclasses import dataclass, field

import dolfinx
import numpy as np
import pytest
import ufl
from ufl import cos, exp, pi, sin

from bsrcontrol import ControlProblem, Dirichlet, MeshHierarchy, Neumann, Robin, solve

from support import COMM, domain, integrate, order

pytestmark = pytest.mark.parallel

BETA = 1e-2


@dataclass
class Exact:
    u: ufl.core.expr.Expr
    tau: ufl.core.expr.Expr
    kappa: object = 1.0
    c: object = 0.0
    controlled: object = 1.0
    data: dict = field(default_factory=dict)

    def L(self, v):
        return -ufl.div(self.kappa * ufl.grad(v)) + self.c * v

    def control(self, tau):
        size = ufl.max_value(abs(tau) - self.data.get("sparsity", 0), 0)
        f = ufl.max_value(ufl.sign(tau) * size / (2 * BETA), self.data.get("lower", -1e9))
        return self.controlled * ufl.min_value(f, self.data.get("upper", 1e9))

    def problem(self, hierarchy):
        source = self.L(self.u) - self.control(self.tau)
        data = {"diffusion": self.kappa, "reaction": self.c, "source": source} | self.data
        return ControlProblem(hierarchy, self.u + self.L(self.tau), BETA, self.u, **data)


def halves(x, left, right):
    return ufl.conditional(x[0] < 0.5, left, right)


def smooth(x, **features):
    tau = sin(2 * pi * x[0]) * math.prod(sin(pi * x[i]) for i in range(1, len(x)))
    return Exact(exp(x[0]) * cos(2 * x[len(x) - 1]), tau, **features)


def coefficients(x):
    return smooth(x, kappa=1 + x[0] * x[1], c=5 * exp(x[1]))


def materials(x):
    """Functions of ξ have a continuous flux."""
    kappa = halves(x, 1.0, 100.0)
    xi = (x[0] - 0.5) / kappa
    tau = sin(2 * pi * x[0]) / kappa * sin(pi * x[1])
    return Exact(exp(xi) * cos(x[1]), tau, kappa, data={"diffusion": {1: 1, 2: 100}})


def neumann(x):
    u = smooth(x).u
    conditions = [Neumann("right", u.dx(0)), Neumann("y == 1", u.dx(1))]
    return Exact(u, sin(pi * x[0] / 2) * sin(pi * x[1] / 2), data={"conditions": conditions})


def pure_neumann(x):
    conditions = [Neumann("right", 2), Neumann("rest", 0)]
    u = x[0] ** 2 + cos(pi * x[1])
    return Exact(u, 1 + cos(pi * x[0]) * cos(pi * x[1]), data={"conditions": conditions})


def robin(x):
    u = smooth(x).u
    conditions = [Robin("right", 2, u.dx(0) + 2 * u), Dirichlet("rest", u)]
    return Exact(u, x[0] * exp(-3 * x[0]) * sin(pi * x[1]), data={"conditions": conditions})


def control_region(x):
    return smooth(x, controlled=halves(x, 1.0, 0.0), data={"control_region": "x < 0.5"})


def observe_region(x):
    """τ is harmonic where nothing is observed."""
    profile = ufl.sinh(pi * (1 - x[0])) / math.sinh(pi) - halves(x, (1 - 2 * x[0]) ** 4, 0)
    return Exact(smooth(x).u, profile * sin(pi * x[1]), data={"observe_region": 1})


def bounds(x):
    return smooth(x, data={"lower": -20, "upper": 10 + 20 * x[1]})


def sparsity(x):
    return smooth(x, data={"sparsity": 0.4})


def combined(x):
    """Two materials, reaction, all three boundary conditions, both regions, bounds and sparsity."""
    kappa, c, transfer = halves(x, 1.0, 4.0), 3.0, 2.0
    k, t = math.sqrt(pi**2 + c / 4), x[0] - 0.5
    slope = -4 * k / math.tanh(k / 2)  # which makes the flux continuous
    bend = (slope - transfer * (1 - slope / 2)) / (1 + transfer / 4)  # which meets the Robin side
    unobserved = ufl.sinh(k * (1 - x[0])) / math.sinh(k / 2)
    tau = halves(x, 1 + slope * t + bend * t**2, unobserved) * cos(pi * x[1]) / 4
    u = exp(t / kappa) * cos(pi * x[1])
    data = {
        "diffusion": {1: 1, 2: 4},
        "conditions": [
            Robin("left", transfer, transfer * u - u.dx(0)),
            Neumann(["top", "bottom"]),
        ],
        "observe_region": 1,
        "control_region": "y < 0.75",
        "lower": -15,
        "upper": 25,
        "sparsity": 0.1,
    }
    return Exact(u, tau, kappa, c, ufl.conditional(x[1] < 0.75, 1, 0), data)


def in_two_halves(name, refinements):
    """Cell tag 1 is x < ½, and tag 2 the rest."""
    mesh = domain(name).mesh
    dim = mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    values = 1 + (dolfinx.mesh.compute_midpoints(mesh, dim, cells)[:, 0] > 0.5)
    tags = dolfinx.mesh.meshtags(mesh, dim, cells, values.astype(np.int32))
    return MeshHierarchy(domain(name), refinements, cell_tags=tags)


def errors_of(create, hierarchy):
    """In L²: state, adjoint, and the control that acts, which is the law applied to τ_h."""
    mesh = hierarchy.finest
    exact = create(ufl.SpatialCoordinate(mesh))
    solution = solve(exact.problem(hierarchy))
    assert solution.converged
    gaps = (
        solution.state - exact.u,
        solution.adjoint - exact.tau,
        exact.control(solution.adjoint) - exact.control(exact.tau),
    )
    return [integrate(gap**2, mesh) ** 0.5 for gap in gaps]


FEATURES = (coefficients, materials, neumann, pure_neumann, robin, control_region, observe_region)


@pytest.mark.parametrize("create", [*FEATURES, bounds, sparsity, combined])
@pytest.mark.long
def test_second_order_in_2d(create):
    errors = np.array([errors_of(create, in_two_halves("square", k)) for k in (3, 4, 5)])
    assert order(errors) == pytest.approx([2, 2, 2], abs=0.1)


@pytest.mark.parametrize("create", [smooth, bounds])
def test_second_order_in_3d(create):
    errors = np.array([errors_of(create, in_two_halves("cube", k)) for k in (2, 3)])
    assert order(errors) == pytest.approx([2, 2, 2], abs=0.1)


def test_the_written_control_and_active_set_are_the_exact_ones():
    hierarchy = in_two_halves("square", 5)
    x = ufl.SpatialCoordinate(hierarchy.finest)
    exact = smooth(x, data={"lower": -10, "upper": 20, "sparsity": 0.4})
    solution = solve(exact.problem(hierarchy))
    x, y, _ = hierarchy.finest.geometry.x.T
    tau = np.sin(2 * pi * x) * np.sin(pi * y)
    kinks = np.array([-0.6, -0.4, 0.4, 0.8])
    assert solution.control.x.array == pytest.approx(
        np.interp(tau, kinks, [-10, 0, 0, 20]), abs=0.02
    )
    clear = abs(tau[:, None] - kinks).min(axis=1) > 1e-3
    states = np.array([-1, 0, 2, 0, 1])[np.searchsorted(kinks, tau)]
    assert (solution.active.x.array == states)[clear].all()
    assert COMM.allreduce(int(clear.sum())) > 0.95 * 129**2
