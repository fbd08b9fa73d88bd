"""The nonlinear term n(u) of the state equation, and its derivatives."""

from collections.abc import Callable

import ufl

from bsrcontrol.forms.operators import mass
from bsrcontrol.forms.rules import Data, dx

type Term = Callable[[ufl.core.expr.Expr], ufl.core.expr.Expr]

# Beyond this, products of matrix entries would overflow.
HUGE = 1e100


def load(n: Term, u: ufl.Coefficient) -> ufl.Form:
    """(n(u), v)."""
    return _on_mesh(n(u), u) * ufl.TestFunction(u.ufl_function_space()) * dx


def slope(n: Term, u: ufl.Coefficient, least: Data) -> ufl.Form:
    """What it adds to K in a Newton step: (n′(u) ·, v). With a `least` of 0, K stays definite."""
    return mass(u.ufl_function_space(), ufl.max_value(_derivative(n, u, 1), least))


def curvature(n: Term, u: ufl.Coefficient, tau: ufl.Coefficient, least: Data) -> ufl.Form:
    """What it adds to the observed mass: (n″(u) τ ·, v). With a `least` of 0 that is convex."""
    return mass(u.ufl_function_space(), ufl.max_value(_derivative(n, u, 2) * tau, least))


def _derivative(n: Term, u: ufl.Coefficient, order: int) -> ufl.core.expr.Expr:
    """It counts as zero where it has no finite value, as for sqrt(u) or abs(u)^1.5 at 0."""
    value = n(w := ufl.variable(u))
    for _ in range(order):
        value = ufl.diff(value, w)
    value = _on_mesh(ufl.algorithms.expand_derivatives(value), u)
    return ufl.conditional(ufl.lt(abs(value), HUGE), value, 0)


def _on_mesh(value: ufl.core.expr.Expr, u: ufl.Coefficient) -> ufl.core.expr.Expr:
    """UFL drops a zero from a form, and with it the mesh. This one it cannot foresee."""
    return value if value != 0 else ufl.conditional(ufl.lt(u, u), 1, 0)
