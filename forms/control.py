"""The control as a function of the adjoint, and its cost."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl

from bsrcontrol.forms.operators import mass
from bsrcontrol.forms.rules import Data, dx

# The law is written once, for UFL expressions and for arrays of values alike.
type Values = Any


@dataclass(frozen=True)
class Branch:
    """One part of a control: clip(excess/(2β), lower, upper), with excess = τ − threshold."""

    beta: Values
    threshold: Values
    lower: Values | None
    upper: Values | None

    def control(self, excess: Values) -> Values:
        """This part of f."""
        f = excess / (2 * self.beta)
        if isinstance(f, np.ndarray) and (self.lower is not None or self.upper is not None):
            bounds: tuple[Values, Values] = self.lower, self.upper
            return f.clip(*bounds, out=f)
        return _minimum(_maximum(f, self.lower), self.upper)

    def is_free(self, excess: Values) -> Values:
        """1 where it moves with τ, and 0 where a bound holds it."""
        f = excess / (2 * self.beta)
        return _is_ordered(self.lower, f) * _is_ordered(f, self.upper)


@dataclass(frozen=True)
class ControlLaw:
    """f = clip(shrink(τ, γ)/(2β), lower, upper) in the control region, and 0 outside.

    The law is evaluated at quadrature points, which keeps second order across its kinks.
    With no bounds and no sparsity it is f = τ/(2β). All but the forms also take NumPy arrays.
    """

    beta: Values
    region: Data = 1
    sparsity: Values | None = None
    lower: Values | None = None
    upper: Values | None = None

    def branches(self) -> list[Branch]:
        """The parts that add up to f. The L¹ cost splits it into a positive and a negative one."""
        beta, gamma, lower, upper = self.beta, self.sparsity, self.lower, self.upper
        if gamma is None:
            return [Branch(beta, 0.0, lower, upper)]
        return [
            Branch(
                beta, gamma, _maximum(0.0, lower), None if upper is None else _maximum(0.0, upper)
            ),
            Branch(
                beta, -gamma, None if lower is None else _minimum(0.0, lower), _minimum(0.0, upper)
            ),
        ]

    def unclipped(self, tau: Values) -> Values:
        """shrink(τ, γ)/(2β)."""
        return replace(self, lower=None, upper=None).control(tau)

    def control(self, tau: Values) -> Values:
        """f, inside the control region."""
        return sum(branch.control(tau - branch.threshold) for branch in self.branches())

    def is_free(self, tau: Values) -> Values:
        """1 where f moves with τ, and 0 where a bound or the L¹ cost holds it."""
        first, *others = (branch.is_free(tau - branch.threshold) for branch in self.branches())
        return 1.0 * _maximum(first, others[0] if others else None)

    def load(self, tau: ufl.Coefficient) -> ufl.Form:
        """(f, v)."""
        return self.region * self.control(tau) * ufl.TestFunction(tau.ufl_function_space()) * dx

    def free_mass(self, tau: ufl.Coefficient) -> ufl.Form:
        """M_c, such that M_c/(2β) is the Newton derivative of the load."""
        return mass(tau.ufl_function_space(), self.region * self.is_free(tau))

    def squared_norm(self, tau: Data) -> ufl.Form:
        """‖f‖², which costs β."""
        return self.region * self.control(tau) ** 2 * dx

    def l1_norm(self, tau: Data) -> ufl.Form:
        """‖f‖₁, which costs γ."""
        return self.region * abs(self.control(tau)) * dx


def _is_symbolic(*values: Values) -> bool:
    return any(isinstance(value, ufl.core.expr.Expr) for value in values)


def _maximum(a: Values, b: Values | None) -> Values:
    return a if b is None else (ufl.max_value if _is_symbolic(a, b) else np.maximum)(a, b)


def _minimum(a: Values, b: Values | None) -> Values:
    return a if b is None else (ufl.min_value if _is_symbolic(a, b) else np.minimum)(a, b)


def _is_ordered(a: Values | None, b: Values | None) -> Values:
    if a is None or b is None:
        return 1
    return ufl.conditional(ufl.le(a, b), 1, 0) if _is_symbolic(a, b) else a <= b
