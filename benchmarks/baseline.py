"""The least that any FEniCSx program does: `baseline.py CELLS` creates the square, K and M."""

import json
import sys

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import ufl

cells = int(sys.argv[1])
mesh = dolfinx.mesh.create_unit_square(
    MPI.COMM_WORLD, cells, cells, dolfinx.mesh.CellType.quadrilateral
)
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
matrices = [
    dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(integrand * ufl.dx))
    for integrand in (ufl.inner(ufl.grad(u), ufl.grad(v)), u * v)
]
for matrix in matrices:
    matrix.assemble()
if mesh.comm.rank == 0:
    print(json.dumps({"vertices": matrices[0].size[0]}))
