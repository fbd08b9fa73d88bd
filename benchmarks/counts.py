"""`counts.py METHOD MESH REFINE` prints the iterations for each β, as JSON."""

import argparse
import json
import sys

from mpi4py import MPI

from measure import BETAS, JUMP

from bsrcontrol import ControlProblem, MeshHierarchy, Solver, create_domain
from bsrcontrol.meshes.size import deepest_refinement

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("method")
parser.add_argument("mesh")
parser.add_argument("refine", type=int)
parser.add_argument("--cells", default="split")
parser.add_argument("--core", type=float, help="κ in the cells tagged core, with 1 in the body")
parser.add_argument("--at-least", type=int, default=1, help="refine on to so many vertices")
given = parser.parse_args()

domain = create_domain(given.mesh, cells=given.cells)
hierarchy = MeshHierarchy(
    domain, max(given.refine, deepest_refinement(domain.mesh, given.at_least - 1) + 1)
)
diffusion = {"core": given.core, "body": 1} if given.core else 1
solver = Solver(
    ControlProblem(hierarchy, JUMP, boundary="target", diffusion=diffusion), given.method
)
counts = {"vertices": hierarchy.levels[-1].index_map.size_global}
for beta in BETAS:
    solution = solver.solve(beta=float(beta))
    if not solution.converged:
        sys.exit(solution.message)
    counts[beta] = solution.iterations
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(counts))
