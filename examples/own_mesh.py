"""Your own DOLFINx mesh, a UFL target, and one solver for two targets."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from bsrcontrol import ControlProblem, MeshHierarchy, Solver

# A strip of quadrilaterals, bent into a wave.
mesh = dolfinx.mesh.create_rectangle(
    MPI.COMM_WORLD, [(0, 0), (3, 1)], (24, 6), dolfinx.mesh.CellType.quadrilateral
)
mesh.geometry.x[:, 1] += 0.25 * np.sin(2 * np.pi / 3 * mesh.geometry.x[:, 0])

hierarchy = MeshHierarchy(mesh, refinements=4)
x = ufl.SpatialCoordinate(hierarchy.finest)
solver = Solver(ControlProblem(hierarchy, target=ufl.sin(2 * ufl.pi * x[0]), beta=1e-4))

solution = solver.solve()
solution.write_xdmf("results/solution.xdmf")
solution.plot("results/solution.png")

shifted = solver.solve(lambda x: np.cos(2 * np.pi * x[0]))  # reuses all set-up
if mesh.comm.rank == 0:
    print(f"misfits {solution.misfit:.4f} and {shifted.misfit:.4f}")
