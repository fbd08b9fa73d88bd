"""Destroy the PETSc objects that Python has dropped.

Under MPI, dropping an object only puts it on a list of its communicator, because the ranks must
destroy it together. Each mesh has its own communicator, so the lists outlive their meshes.
"""

import weakref

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx

# PETSc's own copy of each mesh's communicator, which keeps its list within reach.
_watched: list[tuple[weakref.ref, PETSc.Comm]] = []


def collect_garbage(coarse: dolfinx.mesh.Mesh) -> None:
    """Clear the lists of this mesh and of earlier ones on the same ranks. Collective."""
    comm = coarse.comm
    if comm.size == 1:
        return
    if not any(mesh() is coarse for mesh, _ in _watched):
        _watched.append((weakref.ref(coarse), PETSc.Comm(comm).duplicate()))
    for entry in list(_watched):
        mesh, own = entry
        if MPI.Comm.Compare(own.tompi4py(), comm) in (MPI.IDENT, MPI.CONGRUENT):
            PETSc.garbage_cleanup(own)
            if comm.allreduce(mesh() is None, MPI.LAND):
                _watched.remove(entry)
                own.destroy()
