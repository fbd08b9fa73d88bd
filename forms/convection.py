"""Convection b·∇u, and what keeps it stable on cells that are too large for its layers.

The stabilisation penalises how far g = b·∇u is from its mean ḡᵢ around each vertex i:

    Σᵢ (δφᵢ (g − ḡᵢ), w − w̄ᵢ) = (δ g, w) − Σᵢ (δ g, φᵢ)(δ w, φᵢ)/(δ, φᵢ),    w = b·∇v.

It is symmetric, so the adjoint of the discrete equation discretises the adjoint equation.
"""

import functools

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from bsrcontrol.forms.rules import SIDE_DEGREE, Data, dx


def convection(V: ufl.FunctionSpace, velocity: Expr, weight: Data = 1) -> ufl.Form:
    """(b·∇u, v), perhaps with a weight."""
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return weight * dot(velocity, grad(u)) * v * dx


def streamline_diffusion(V: ufl.FunctionSpace, velocity: Expr, delta: Data) -> ufl.Form:
    """(δ b·∇u, b·∇v)."""
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return delta * dot(velocity, grad(u)) * dot(velocity, grad(v)) * dx


def upwind_time(V: ufl.FunctionSpace, velocity: Expr, diffusion: Data) -> Expr:
    """δ = h/(2|b|) (1 − 1/Pe) where Pe = |b|h/(2κ) exceeds 1, with h and κ along the flow."""
    crossings = _crossings(V.ufl_domain(), velocity)
    carried = dot(velocity, velocity) ** 2
    conducted = 2 * crossings * dot(velocity, diffusion * velocity)
    return ufl.conditional(carried > conducted, (1 - conducted / carried) / (2 * crossings), 0)


def inflow(V: ufl.FunctionSpace, velocity: Expr, ds: ufl.Measure) -> ufl.Form:
    """⟨|b·n| u, v⟩ where the flow enters."""
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(V.ufl_domain())
    return ufl.max_value(-dot(velocity, n), 0) * u * v * ds(degree=SIDE_DEGREE)


def nitsche(V: ufl.FunctionSpace, diffusion: Data, ds: ufl.Measure) -> tuple[ufl.Form, ufl.Form]:
    """−⟨κ ∂u/∂n, v⟩, and ⟨u, γκ/h v − κ ∂v/∂n⟩, in which u stands for u − g."""
    mesh, side = V.ufl_domain(), ds(degree=SIDE_DEGREE)
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(mesh)
    gamma = 2 * len(n) if mesh.ufl_cell().is_simplex else 4  # above the inverse trace constant
    transfer = gamma * _conductance(mesh, diffusion)
    return (
        -dot(diffusion * grad(u), n) * v * side,
        u * (transfer * v - dot(diffusion * grad(v), n)) * side,
    )


def normal_peclet(
    V: ufl.FunctionSpace, velocity: Expr, diffusion: Data, ds: ufl.Measure
) -> tuple[ufl.Form, ufl.Form]:
    """⟨b·n, v⟩ and ⟨2κ/h, v⟩, whose ratio is the Péclet number across the boundary."""
    mesh, v, side = V.ufl_domain(), ufl.TestFunction(V), ds(degree=SIDE_DEGREE)
    carried = dot(velocity, ufl.FacetNormal(mesh))
    return carried * v * side, 2 * _conductance(mesh, diffusion) * v * side


def _conductance(mesh: ufl.Mesh, diffusion: Data) -> Expr:
    """κ/h along a side's normal."""
    n = ufl.FacetNormal(mesh)
    return dot(n, diffusion * n) * _crossings(mesh, n)


def _crossings(mesh: ufl.Mesh, velocity: Expr) -> Expr:
    """|b|/h, where h is the cell's longest chord along b."""
    rates = list(ufl.JacobianInverse(mesh) * velocity)
    if mesh.ufl_cell().is_simplex:
        return (sum(map(abs, rates)) + abs(sum(rates))) / 2
    return functools.reduce(ufl.max_value, map(abs, rates))
