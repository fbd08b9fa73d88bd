"""The free degrees of freedom of a function space, and PETSc matrices on them."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.algebra.exchange import CSR, Gather, matrix_from_rows
from bsrcontrol.meshes.level import MeshLevel, Space
from bsrcontrol.meshes.numbering import from_owners


class Unknowns:
    """The degrees of freedom that are not fixed, numbered consecutively across the ranks.

    Args:
        level: The mesh.
        fixed: A mask of the owned and ghost degrees of freedom that have a Dirichlet value.
        space: Any scalar space on the mesh. In the default one, of first order, degree of freedom
            i sits at vertex i, which the fast assembly and the transfers rely on.

    Attributes:
        dofs: The owned degree of freedom of each of this rank's unknowns.
        numbers: The global unknown of each owned and ghost degree of freedom, or -1 if it is fixed.
    """

    def __init__(self, level: MeshLevel, fixed: np.ndarray, space: Space | None = None) -> None:
        self.level, self.fixed, self._space = level, fixed, space
        self.index_map = level.index_map if space is None else space.dofmap.index_map
        self.dofs = np.flatnonzero(~fixed[: self.index_map.size_local]).astype(np.int32)
        self.start = level.comm.exscan(len(self.dofs)) or 0
        self.size = level.comm.allreduce(len(self.dofs))
        numbers = np.full(self.index_map.size_local, -1, np.int32)
        numbers[self.dofs] = np.arange(self.start, self.start + len(self.dofs))
        self.numbers = from_owners(self.index_map, numbers)

    @property
    def space(self) -> Space:
        """The function space. That of first order is only built when it is needed."""
        return self.level.space if self._space is None else self._space

    def extend(self, values: np.ndarray) -> np.ndarray:
        """Spread values of the unknowns over the owned and ghost dofs, with zero at fixed ones."""
        extended, owned = np.zeros(len(self.numbers)), self.index_map.size_local
        extended[self.dofs] = values
        if self._ghosts is not None:
            own = np.broadcast_to(np.asarray(values, float), self.dofs.shape)
            extended[owned:][self.numbers[owned:] >= 0] = self._ghosts(own)
        return extended

    @cached_property
    def _ghosts(self) -> Gather | None:
        numbers, comm = self.numbers[self.index_map.size_local :], self.level.comm
        return Gather(numbers[numbers >= 0], len(self.dofs), comm) if comm.size > 1 else None

    def create_matrix(self, csr: CSR, numbers: np.ndarray, columns: "Unknowns") -> PETSc.Mat:
        """Cut a matrix on all degrees of freedom down to the unknowns.

        Args:
            csr: A row for each owned degree of freedom.
            numbers: The global unknown of each column of `csr`, or -1.
            columns: The unknowns that these numbers refer to.
        """
        own = range(columns.start, columns.start + len(columns.dofs))
        return matrix_from_rows(csr, self.dofs, numbers, own, self.level.comm)
