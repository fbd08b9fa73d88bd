"""A control as unknowns of its own: its values at the vertices, and the amplitudes of actuators.

A cost on its derivatives couples neighbours, so it no longer follows from τ site by site.
"""

from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np
import ufl

from bsrcontrol.algebra.exchange import Entries
from bsrcontrol.algebra.operators import Operator
from bsrcontrol.data.fields import Field
from bsrcontrol.discrete.assembling.coefficients import at_quadrature
from bsrcontrol.discrete.assembling.general import assemble_matrix
from bsrcontrol.discrete.controls.actuators import Actuators
from bsrcontrol.discrete.controls.boundary import BoundaryControl
from bsrcontrol.discrete.controls.control import Control
from bsrcontrol.discrete.controls.distributed import DistributedControl
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.errors import InputError
from bsrcontrol.forms.costs.smoothness import Smoothness
from bsrcontrol.forms.rules import SIDE_DEGREE, dx
from bsrcontrol.meshes.level import MeshLevel
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.problem.statement import ControlProblem


@dataclass(frozen=True)
class Support:
    """Where a nodal field lives: on some sides, or on a share of each quadrature point."""

    level: MeshLevel
    sides: np.ndarray | None = None
    region: np.ndarray | None = None

    @classmethod
    def of(cls, part: Control) -> "Support":
        """That of a distributed or a boundary control."""
        if isinstance(part, BoundaryControl):
            return cls(part.assembler.level, sides=part.sides)
        assert isinstance(part, DistributedControl)
        return cls(part.assembler.level, region=part.region)

    def unknowns(self) -> Unknowns:
        """Its vertices."""
        level = self.level
        if self.sides is not None:
            return Unknowns(level, ~level.mark(level.vertices_of_sides(self.sides)))
        cells = slice(None) if self.region is None else self.region.any(axis=1)
        return Unknowns(level, ~level.mark(level.cells[cells]))

    def matrix(self, columns: Unknowns, length: float, rows: Unknowns | None = None) -> PETSc.Mat:
        """(f, g) + length² (∇f, ∇g)."""
        level = self.level
        if self.sides is not None:
            cost = Smoothness(length, level.side_measure(self.sides, SIDE_DEGREE))
        else:
            share = 1.0 if self.region is None else at_quadrature(level, 1.0 * self.region)
            cost = Smoothness(length, dx, share)
        form = cost.product(ufl.TrialFunction(level.space), ufl.TestFunction(level.space))
        return assemble_matrix(form, columns, rows)


class NodalControl:
    """Vectors have a row for each interval: this rank's vertices, and then its actuators' sites.

    Attributes:
        field: The distributed or boundary control, if there is one.
        vertices: Its unknowns.
        shape: That of a vector.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, self._scheme = discretisation, discretisation.scheme
        self._parts, self._actuators = discretisation.controls.parts, discretisation.actuators
        self.level, self.comm = discretisation.level, discretisation.level.comm
        fields = [part for part in self._parts if not isinstance(part, Actuators)]
        if len(fields) > 1:
            raise InputError("a smooth control may be one field, with or without actuators")
        self.field = fields[0] if fields else None
        self._support = self.field and Support.of(self.field)
        nothing = np.ones(len(self.level.points), bool)
        self.vertices = self._support.unknowns() if self._support else Unknowns(self.level, nothing)
        self._count = len(self.vertices.dofs)
        sites = len(self._actuators.weights) if self._actuators else 0
        self.shape = (len(self._scheme.ends), self._count + sites)
        self._load = None
        if self.field and self._support:
            B = self._support.matrix(self.vertices, 0.0, discretisation.assembler.unknowns)
            self._load = Operator(B * self.field.gain)

    def entries(self, length: float) -> Entries:
        """This rank's rows of the cost's matrix in space, with global columns."""
        starts = np.cumsum([0, *self.comm.allgather(self._count)])
        count, parts = self._actuators.count if self._actuators else 0, []
        if self._support:
            indptr, columns, values = self._support.matrix(self.vertices, length).getValuesCSR()
            columns = columns + count * (columns >= starts[1])  # rank 0 has the actuators
            parts.append((np.arange(self._count).repeat(np.diff(indptr)), columns, values))
        if self._actuators and self.comm.rank == 0:
            rows, columns = np.nonzero(gram := self._actuators.gram)
            parts.append((self._count + rows, self._count + columns, gram[rows, columns]))
        return Entries.join(parts)

    def load(self, x: np.ndarray) -> np.ndarray:
        """What it adds to the state equation of all steps."""
        scheme, field, sites = self._scheme, *np.split(x, [self._count], axis=1)
        rows = 0 if self._load is None else self._load @ np.ascontiguousarray(field)
        if self._actuators:
            rows = rows + self.comm.bcast(sites) @ self._actuators.unit_loads
        return (scheme.weights[:, None] * np.repeat(rows, scheme.stages, axis=0)).ravel()

    def gather(self, tau: np.ndarray) -> np.ndarray:
        """The transpose of `load`."""
        scheme, x = self._scheme, np.empty(self.shape)
        rows = scheme.durations[:, None] * scheme.means(scheme.by_step(tau))
        if self._load:
            x[:, : self._count] = self._load.transposed(rows)
        if self._actuators:
            sums = self.comm.allreduce((self._actuators.unit_loads @ rows.T).T)
            x[:, self._count :] = sums[:, : self.shape[1] - self._count]
        return x

    def nodal(self, x: np.ndarray) -> np.ndarray:
        """The field in each interval, at the owned and ghost vertices."""
        return np.array([self.vertices.extend(row[: self._count]) for row in x])

    def pack(self, nodal: np.ndarray, amplitudes: np.ndarray | None) -> np.ndarray:
        """A vector from the field at all vertices and the amplitudes, in each interval."""
        x, count = np.zeros(self.shape), self._count
        x[:, :count] = nodal[:, self.vertices.dofs]
        if self._actuators and amplitudes is not None:
            x[:, count:] = [self._actuators.from_amplitudes(row) for row in amplitudes]
        return x

    def at_sites(self, x: np.ndarray) -> np.ndarray:
        """The control at the sites of all steps."""
        rows = [
            np.concatenate(
                [
                    part.evaluate(nodal) / part.gain if part is self.field else row[self._count :]
                    for part in self._parts
                ]
            )
            for row, nodal in zip(x, self.nodal(x), strict=True)
        ]
        return np.repeat(rows, self._scheme.stages, axis=0).ravel()

    def totals(self) -> dict[str, np.ndarray]:
        """Rows that take the field's power, and the amplitudes, from one interval of a vector."""
        rows = {}
        if self._support and self.field and self.field.gain == 1:
            areas = self._support.matrix(self.vertices, 0.0).getRowSum().array
            name = "source_power" if self._support.sides is None else "boundary_power"
            rows[name] = np.append(areas, np.zeros(self.shape[1] - self._count))[None]
        if actuators := self._actuators:
            own = np.diag(1 / actuators.scales)[:, : self.shape[1] - self._count]
            rows["amplitudes"] = np.hstack([np.zeros((len(own), self._count)), own])
        return rows

    def sample(self, field: Field | None, absent: float) -> np.ndarray:
        """A prior or a bound, at the end of each interval."""
        x = np.full(self.shape, absent)
        for row, time in zip(x, self._scheme.edges[1:], strict=True) if field else ():
            assert field is not None
            row[: self._count] = field.at(time).at_vertices(self.level, self.vertices.dofs)
            if self._actuators and absent == 0:
                row[self._count :] = self._actuators.sample(field.at(time))
        return x

    def bounds(self, problem: ControlProblem) -> np.ndarray:
        """The lower and the upper bound: (2, *shape)."""
        bounds = np.array([self.sample(problem.lower, -np.inf), self.sample(problem.upper, np.inf)])
        for index, end in enumerate(self._scheme.ends):
            if actuators := self._discretisation.steps[end].controls.find(Actuators):
                bounds[:, index, self._count :] = [actuators.on_root(b) for b in actuators.limits]
        return bounds
