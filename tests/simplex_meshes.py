"""Uneven meshes of triangles and tetrahedra, in memory and in files."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np

from support import COMM


def unit_box(dim, divisions, kind=None, comm=COMM, jitter=0.15):
    """The unit square or cube, with ghost cells. Its walls and the plane x = ½ stay flat."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    shape = dolfinx.mesh.CellType[kind or ("triangle" if dim == 2 else "tetrahedron")]
    mesh = create(comm, *[divisions] * dim, shape)
    x = mesh.geometry.x[:, :dim]
    is_free = abs(np.sin(2 * np.pi * x)) > 1e-9
    x += jitter / divisions * np.sin(400 * x[:, ::-1] + 700 * x) * is_free
    return mesh


def write_tagged(path, dim, divisions, length=1.0):
    """Write such a box in halves `near` and `far`, with the sides `left` and `right`."""
    mesh = unit_box(dim, divisions, comm=MPI.COMM_SELF)
    points, cells = mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].copy()
    x = points[cells, 0]
    touching = [(abs(x - end) < 1e-9) for end in (0, 1)]
    sides = [cells[on & (on.sum(axis=1) == dim)[:, None]].reshape(-1, dim) for on in touching]
    tags = [1 + (x.mean(axis=1) > 0.5), np.repeat([3, 4], [len(side) for side in sides])]
    shapes = ["line", "triangle", "tetra"]
    names = {"near": [1, dim], "far": [2, dim], "left": [3, dim - 1], "right": [4, dim - 1]}
    if COMM.rank == 0:
        meshio.Mesh(
            length * points,
            [(shapes[dim - 1], cells), (shapes[dim - 2], np.vstack(sides))],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
            field_data=names,
        ).write(path, "gmsh22")
    COMM.Barrier()
    return length * points, cells
