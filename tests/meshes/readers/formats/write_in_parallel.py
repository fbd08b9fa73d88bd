"""Write fields on the unit square as DOLFINx does from several ranks: T at two times, and k."""

from mpi4py import MPI

import dolfinx

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
heat = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)), name="T")
cells = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name="k")
cells.interpolate(lambda x: x[0] + 5 * x[1])
with dolfinx.io.VTKFile(mesh.comm, "a.pvd", "w") as file:
    for time in (0, 1):
        heat.interpolate(lambda x, time=time: time + 2 * x[0] - 3 * x[1])
        file.write_function([heat, cells], time)
