"""The control as a function of the adjoint, and its cost."""

from dataclasses import dataclass

import ufl

from bsrcontrol.forms.operators import mass
from bsrcontrol.forms.rules import Data, dx


@dataclass(frozen=True)
class ControlLaw:
    """f = clip(shrink(τ, γ)/(2β), lower, upper) in the control region, and 0 outside.

    The law is evaluated at quadrature points, which keeps second order across its kinks.
    With no bounds and no sparsity it is f = τ/(2β).
    """

    beta: Data
    region: Data = 1
    sparsity: Data | None = None
    lower: Data | None = None
    upper: Data | None = None

    def unclipped(self, tau: Data) -> Data:
        """shrink(τ, γ)/(2β)."""
        if self.sparsity is not None:
            tau = ufl.max_value(tau - self.sparsity, 0) + ufl.min_value(tau + self.sparsity, 0)
        return tau / (2 * self.beta)

    def control(self, tau: Data) -> Data:
        """f, inside the control region."""
        f = self.unclipped(tau)
        f = f if self.lower is None else ufl.max_value(f, self.lower)
        return f if self.upper is None else ufl.min_value(f, self.upper)

    def is_free(self, tau: Data) -> Data:
        """1 where f moves with τ, and 0 where a bound or the L¹ cost holds it."""
        f, free = self.unclipped(tau), 1
        if self.sparsity is not None:
            free = ufl.conditional(ufl.ge(abs(tau), self.sparsity), free, 0)
        if self.lower is not None:
            free = ufl.conditional(ufl.ge(f, self.lower), free, 0)
        if self.upper is not None:
            free = ufl.conditional(ufl.le(f, self.upper), free, 0)
        return free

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
