"""The result of a solve."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dolfinx

from bsrcontrol.problem.statement import ControlProblem
from bsrcontrol.results.staging import staged
from bsrcontrol.results.xdmf import write_xdmf
from bsrcontrol.runtime.environment import versions

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """Q1 functions on `problem.hierarchy.finest`, with the figures of the solve.

    Attributes:
        state: u, boundary values included.
        control: f.
        adjoint: τ. Without constraints, f = τ/(2β).
        target: û at the vertices.
        active: With bounds or sparsity: −1 at the lower bound, 1 at the upper, 2 where the L¹ cost
            holds f at zero, and 0 elsewhere.
        converged: Whether the residual reached rtol.
        message: If not, why, and what to do.
        method: The method used.
        iterations: All Krylov steps or cycles on the finest level.
        residual: The relative residual, recomputed from the solution.
        residual_history: The residual at the start and after each iteration or Newton step.
        cost: ½‖u − û‖² + β‖f‖² + γ‖f‖₁.
        misfit: ‖u − û‖ over the observed region.
        control_norm: ‖f‖.
        seconds: The time of each phase; work that an earlier solve did is not counted again.
        problem: The problem solved.
    """

    state: dolfinx.fem.Function = field(repr=False)
    control: dolfinx.fem.Function = field(repr=False)
    adjoint: dolfinx.fem.Function = field(repr=False)
    target: dolfinx.fem.Function = field(repr=False)
    active: dolfinx.fem.Function | None = field(repr=False)
    converged: bool
    message: str
    method: str
    iterations: int
    residual: float
    residual_history: tuple[float, ...] = field(repr=False)
    cost: float
    misfit: float
    control_norm: float
    seconds: dict[str, float] = field(repr=False)
    problem: ControlProblem = field(repr=False)
    _details: dict[str, Any] = field(repr=False)

    @property
    def fields(self) -> list[dolfinx.fem.Function]:
        """The functions that are written to files."""
        fields = [self.state, self.control, self.adjoint, self.target]
        return fields if self.active is None else [*fields, self.active]

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        hierarchy = self.problem.hierarchy
        domain = hierarchy.domain
        names = "converged message method iterations residual cost misfit control_norm"
        return {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in names.split()},
            "residual_history": list(self.residual_history),
            "vertices": hierarchy.levels[-1].index_map.size_global,
            "ranks": hierarchy.comm.size,
            **self._details,
            "seconds": dict(self.seconds),
            "problem": self.problem.describe(),
            "tags": {
                kind: {str(group.tag): group.name for group in groups}
                for kind, groups in (("cells", domain.cell_groups), ("facets", domain.side_groups))
            },
            "versions": versions(),
        }

    def write_xdmf(self, path: str | Path) -> None:
        """Write one grid with all fields, and its .h5 file. A failure leaves old files whole."""
        path = Path(path)
        with staged(path.parent, self.problem.hierarchy.comm) as stage:
            write_xdmf(stage / path.name, self.problem.hierarchy, self.fields)

    def plot(self, path: str | Path) -> None:
        """Save one figure of target, state, misfit, control and convergence."""
        from bsrcontrol.results.figures.drawing import plot_solution  # matplotlib is slow to import

        path = Path(path)
        with staged(path.parent, self.problem.hierarchy.comm) as stage:
            plot_solution(stage / path.name, self)
