"""Assemble UFL forms with DOLFINx, and cut the results down to the free vertices."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import dolfinx
import numpy as np
import ufl

from bsrcontrol import forms
from bsrcontrol.discrete.coefficients import quadrature_points, quadrature_space
from bsrcontrol.forms.loads import quadrature_weights
from bsrcontrol.meshes.numbering import from_owners
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.multigrid.sparse.exchange import scale_symmetrically
from bsrcontrol.runtime.compilation import compile_form

# Vertex quadrature makes the diagonal couplings of G vanish, up to rounding.
ROUNDING = 1e-6


class Assembler:
    """The matrices and vectors of one level. All matrices pass through one buffer."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.level, self.V = unknowns, unknowns.level, unknowns.level.space
        self._buffer: dolfinx.la.MatrixCSR | None = None

    def compile(self, form: ufl.Form | dolfinx.fem.Form) -> dolfinx.fem.Form:
        """Compile a form, unless that is done."""
        return compile_form(self.level.comm, form) if isinstance(form, ufl.Form) else form

    def matrix(self, *terms: ufl.Form | dolfinx.fem.Form, drop: float = 0.0) -> PETSc.Mat:
        """The sum of bilinear forms, of which the first covers all cells."""
        compiled = [self.compile(term) for term in terms]
        buffer = self._clear_buffer(compiled[0])
        for term in compiled:
            dolfinx.fem.assemble_matrix(buffer, term)
        return self._cut_down(buffer, drop)

    def matrix_of_blocks(self, vertices: np.ndarray, blocks: np.ndarray) -> PETSc.Mat:
        """The sum of small dense matrices, each on some vertices of one cell."""
        buffer = self._clear_buffer(forms.mass(self.V))
        for corners, block in zip(vertices, blocks, strict=True):
            buffer.add(block.ravel(), corners, corners)
        return self._cut_down(buffer)

    @cached_property
    def cell_weights(self) -> np.ndarray:
        """The area or volume that each quadrature point (cells, points) stands for."""
        form = self.compile(quadrature_weights(quadrature_space(self.level)))
        weights = dolfinx.fem.assemble_vector(form).array
        return weights.reshape(-1, len(quadrature_points(self.level)))

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        """The area or volume of every cell."""
        return self.cell_weights @ np.ones(self.cell_weights.shape[1])

    def mass(self) -> tuple[PETSc.Mat, np.ndarray]:
        """M and the lumped mass, whose sums include the fixed vertices."""
        M = self.matrix(forms.mass(self.V))
        assert self._buffer is not None
        sums = np.add.reduceat(self._buffer.data, self._buffer.indptr[:-1])
        return M, sums[self.unknowns.vertices]

    def inverse_mass(self, lumped: np.ndarray, M: PETSc.Mat | None = None) -> PETSc.Mat:
        """A = D⁻¹ G D⁻¹. On simplices G = 4 (D − M), so a given M spares the assembly."""
        if M is not None and self.level.is_simplicial:
            A = -4 * M
            diagonal = PETSc.Vec().createWithArray(4 * lumped, comm=M.comm)
            A.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        else:
            A = self.matrix(forms.reference_stiffness(self.V), drop=ROUNDING)
        scale_symmetrically(A, 1 / lumped)
        return A

    def interpolation_from(self, corners: np.ndarray) -> PETSc.Mat:
        """The matrix that gives each vertex the mean of the marked corners of its cells."""
        coarse, buffer = Unknowns(self.level, self.unknowns.fixed | ~corners), self._buffer
        assert buffer is not None
        is_corner = from_owners(buffer.index_map(1), corners.astype(np.int32))[buffer.indices]
        counts = np.add.reduceat(is_corner, buffer.indptr[:-1]) if len(is_corner) else is_corner
        weights = (1 / np.maximum(counts, 1)).repeat(np.diff(buffer.indptr))
        numbers = from_owners(buffer.index_map(1), coarse.numbers)
        return self.unknowns.create_matrix(
            (buffer.indptr, buffer.indices, weights), numbers, coarse
        )

    def diagonal_matrix(self, diagonal: np.ndarray) -> PETSc.Mat:
        """A diagonal matrix with the pattern that all matrices share."""
        matrix = self._cut_down(self._clear_buffer(forms.mass(self.V)))
        matrix.setDiagonal(PETSc.Vec().createWithArray(diagonal, comm=matrix.comm))
        return matrix

    def vector(self, *terms: ufl.Form | dolfinx.fem.Form) -> np.ndarray:
        """The sum of linear forms."""
        total = dolfinx.la.vector(self.level.index_map)
        for term in terms:
            dolfinx.fem.assemble_vector(total.array, self.compile(term))
        total.scatter_reverse(dolfinx.la.InsertMode.add)
        return total.array[self.unknowns.vertices]

    def scalar(self, form: ufl.Form) -> float:
        """The value of a functional."""
        return self.level.comm.allreduce(float(dolfinx.fem.assemble_scalar(self.compile(form))))

    def release(self) -> None:
        """Free the buffer."""
        self._buffer = None

    def _clear_buffer(self, form: ufl.Form | dolfinx.fem.Form) -> dolfinx.la.MatrixCSR:
        if self._buffer is None:
            self._buffer = dolfinx.fem.create_matrix(self.compile(form))
        else:
            self._buffer.data[:] = 0
        return self._buffer

    def _cut_down(self, buffer: dolfinx.la.MatrixCSR, drop: float = 0.0) -> PETSc.Mat:
        buffer.scatter_reverse()
        numbers = from_owners(buffer.index_map(1), self.unknowns.numbers)
        csr = (buffer.indptr, buffer.indices, buffer.data)
        return self.unknowns.create_matrix(csr, numbers, self.unknowns, drop)
