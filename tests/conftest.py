import os

# Before NumPy loads: threads would fight the other ranks for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import h5py  # noqa: F401 (after dolfinx.fem.petsc it could bind to the wrong HDF5)
import pytest


@pytest.fixture
def folder():
    """An empty folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
