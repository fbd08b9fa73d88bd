"""Convection b·∇u, and what keeps it stable on cells that are too large for its layers.

The stabilisation penalises how far g = b·∇u is from its mean ḡᵢ around each vertex i:

    Σᵢ (δφᵢ (g − ḡᵢ), w − w̄ᵢ) = (δ g, w) − Σᵢ (δ g, φᵢ)(δ w, φᵢ)/(δ, φᵢ),    w = b·∇v.

It is symmetric, so the adjoint of the discrete equation discretises the adjoint equation.
"""

import functools

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from bsrcontrol.forms.rules import Data, dx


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


def _crossings(mesh: ufl.Mesh, velocity: Expr) -> Expr:
    """|b|/h, where h is the cell's longest chord along b."""
    rates = list(ufl.JacobianInverse(mesh) * velocity)
    if mesh.ufl_cell().is_simplex:
        return (sum(map(abs, rates)) + abs(sum(rates))) / 2
    return functools.reduce(ufl.max_value, map(abs, rates))
