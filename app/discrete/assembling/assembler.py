"""The fast path: symmetric forms, added straight into bands."""

import itertools
from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI
from petsc4py import PETSc

import basix
import dolfinx
import numpy as np
import ufl

from bsrcontrol import forms
from bsrcontrol.algebra.kernels.assembly import add_rows
from bsrcontrol.algebra.kernels.usual import compile_ahead
from bsrcontrol.algebra.symmetric import SymmetricOperator
from bsrcontrol.discrete.assembling.coefficients import as_coefficient
from bsrcontrol.discrete.assembling.kernels import Kernel, sample_space
from bsrcontrol.discrete.assembling.sparsity import Blocks, SparsityPattern
from bsrcontrol.forms.loads import quadrature_weights
from bsrcontrol.forms.rules import dx
from bsrcontrol.meshes.level import Space
from bsrcontrol.meshes.numbering import from_owners
from bsrcontrol.meshes.unknowns import Unknowns
from bsrcontrol.runtime.compilation import compile_form

type Form = ufl.Form | Kernel


class Assembler:
    """The matrices and vectors of one level. All matrices have one pattern."""

    def __init__(self, unknowns: Unknowns, finer: "Assembler | None" = None) -> None:
        """It shares the kernels of the mass matrix and of G with a `finer` level."""
        if MPI.COMM_WORLD.size == 1:  # otherwise the ranks have the cores
            compile_ahead()
        self.unknowns, self.level = unknowns, unknowns.level
        is_alike = finer is not None and finer.level.order == self.level.order
        self._kernels: dict[Callable, Kernel] = finer._kernels if finer and is_alike else {}

    @property
    def V(self) -> Space:
        """The level's space."""
        return self.unknowns.space

    def compile(self, form: Form) -> Kernel:
        """Compile a form, unless that is done."""
        return Kernel(self.level, form) if isinstance(form, ufl.Form) else form

    def symmetric(self, *terms: Form) -> SymmetricOperator:
        """The sum of symmetric bilinear forms."""
        return self._pattern.add_up(itertools.chain(*map(self.compile, terms)))

    def split(self, form: Form) -> tuple[SymmetricOperator, PETSc.Mat]:
        """The symmetric and the skew part of any bilinear form."""
        halves: list[list[Blocks]] = [[], []]
        for vertices, tensors in self.compile(form):
            tensors = tensors.repeat(len(vertices) // max(len(tensors), 1), axis=0) / 2
            numbers, mirrored = self.unknowns.numbers[vertices], tensors.swapaxes(1, 2)
            # The skew part is added up as the symmetric matrix that has its lower triangle.
            signs = np.sign(numbers[:, :, None] - numbers[:, None])
            halves[0].append((vertices, tensors + mirrored))
            halves[1].append((vertices, (tensors - mirrored) * signs))
        symmetric, lower = map(self._pattern.add_up, halves)
        indptr, columns, values = lower.matrix.getValuesCSR()
        values[columns > np.repeat(lower.rows, np.diff(indptr))] *= -1
        sizes = lower.matrix.getSizes()
        lower.compacted()
        skew = PETSc.Mat().createAIJ(sizes, csr=(indptr, columns, values), comm=lower.comm)
        return symmetric, skew

    def matrix_of_blocks(self, vertices: np.ndarray, blocks: np.ndarray) -> SymmetricOperator:
        """The sum of small symmetric matrices, each on vertices that the pattern couples."""
        return self._pattern.add_up([(vertices, blocks)])

    def diagonal_matrix(self, diagonal: np.ndarray) -> SymmetricOperator:
        """A diagonal matrix with the pattern that all matrices share."""
        return self._pattern.add_up([]).plus_diagonal(diagonal)

    @cached_property
    def cell_weights(self) -> np.ndarray:
        """The area or volume that each quadrature point (cells, points) stands for."""
        space = sample_space(self.level, dx)
        weights, start = np.empty((len(self.level.cells), space.ufl_element().dim)), 0
        for cells, chunk in self.compile(quadrature_weights(space)):
            own = weights[start : (start := start + len(cells))]
            own.reshape(len(chunk), -1, chunk.shape[1])[:] = chunk[:, None]
        return weights

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        """The area or volume of every cell."""
        return self.cell_weights @ np.ones(self.cell_weights.shape[1])

    def mass(self) -> tuple[SymmetricOperator, np.ndarray]:
        """M and the lumped mass, whose sums include the fixed vertices."""
        sums = np.zeros(len(self.level.points))

        def note_sums(part: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            add_rows(*part, sums)
            return part

        M = self._pattern.add_up(map(note_sums, self._kernel(forms.mass)))
        sums = self.level.sum_over_ranks(sums) if self.level.order == 1 else self._by_diagonal(1.0)
        return M, sums[self.unknowns.dofs]

    def lump(self, density: np.ndarray) -> np.ndarray:
        """What each owned and ghost vertex has of a density at the quadrature points.

        Row sums keep the order of accuracy. Those of P2 vanish at the corners, or are negative.
        """
        if self.level.order == 2 and self.level.is_simplicial:
            return self._by_diagonal(density)
        sums = self.nodal(forms.source_load(self.V, as_coefficient(self.level, density)))
        if self.level.order == 2:  # those of Q2 vanish on the axis of a body of revolution
            return np.maximum(sums, 1e-6 * self._by_diagonal(density))
        return sums

    def _by_diagonal(self, density: np.ndarray | float) -> np.ndarray:
        """Each cell shares out its total like the diagonal of its mass matrix."""
        level = self.level
        points, weights = basix.make_quadrature(level.shape, 2 * level.order)
        diagonal = weights @ level.shape_functions(points) ** 2
        shares = np.outer((self.cell_weights * density).sum(axis=1), diagonal / diagonal.sum())
        sums = np.bincount(level.cells.ravel(), shares.ravel(), len(level.points))
        return level.sum_over_ranks(sums)

    def inverse_mass(self, lumped: np.ndarray) -> SymmetricOperator:
        """A = D⁻¹ G D⁻¹."""
        G = self._kernel(forms.reference_stiffness)
        return self._pattern.add_up(G, self.unknowns.extend(1 / lumped))

    def interpolation_from(self, corners: np.ndarray) -> PETSc.Mat:
        """The matrix that gives each vertex the mean of the marked corners of its cells."""
        coarse = Unknowns(self.level, self.unknowns.fixed | ~corners)
        whole = dolfinx.fem.create_matrix(compile_form(self.level.comm, forms.mass(self.V)))
        is_corner = from_owners(whole.index_map(1), corners.astype(np.int32))[whole.indices]
        counts = np.add.reduceat(is_corner, whole.indptr[:-1]) if len(is_corner) else is_corner
        weights = (1 / np.maximum(counts, 1)).repeat(np.diff(whole.indptr))
        numbers = from_owners(whole.index_map(1), coarse.numbers)
        return self.unknowns.create_matrix((whole.indptr, whole.indices, weights), numbers, coarse)

    def vector(self, *terms: Form) -> np.ndarray:
        """The sum of linear forms, at the unknowns."""
        if not terms:
            return np.zeros(len(self.unknowns.dofs))
        return self.nodal(*terms)[self.unknowns.dofs]

    def nodal(self, *terms: Form) -> np.ndarray:
        """The sum of linear forms, at the owned and ghost vertices."""
        total = np.zeros(len(self.level.points))
        for vertices, loads in itertools.chain(*map(self.compile, terms)):
            add_rows(vertices, loads.reshape(*loads.shape, 1), total)
        return self.level.sum_over_ranks(total)

    def product(self, form: Form, u: np.ndarray) -> np.ndarray:
        """A bilinear form applied to values at the owned and ghost vertices, without a matrix."""
        total = np.zeros(len(u))
        for vertices, tensors in self.compile(form):
            values = u[vertices].reshape(len(tensors), -1, vertices.shape[1])
            add_rows(vertices, (values @ tensors.swapaxes(1, 2)).reshape(*vertices.shape, 1), total)
        return self.level.sum_over_ranks(total)

    def scalar(self, form: Form) -> float:
        """The value of a functional."""
        parts = (part.sum() * (len(cells) // len(part)) for cells, part in self.compile(form))
        return self.level.comm.allreduce(float(sum(parts)))

    def _kernel(self, create: Callable[[ufl.FunctionSpace], ufl.Form]) -> Kernel:
        if create not in self._kernels:
            self._kernels[create] = self.compile(create(self.V))
        return self._kernels[create].on(self.level)

    @cached_property
    def _pattern(self) -> SparsityPattern:
        return SparsityPattern(self.unknowns)
