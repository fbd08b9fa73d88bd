"""`counts.py METHOD MESH REFINE` prints the iterations for each β, as JSON."""

import json
import sys

from mpi4py import MPI

from measure import BETAS, JUMP

from bsrcontrol import ControlProblem, MeshHierarchy, Solver, create_domain

method, mesh, refine = sys.argv[1:]
problem = ControlProblem(MeshHierarchy(create_domain(mesh), int(refine)), JUMP, boundary="target")
solver, counts = Solver(problem, method), {}
for beta in BETAS:
    solution = solver.solve(beta=float(beta))
    if not solution.converged:
        sys.exit(solution.message)
    counts[beta] = solution.iterations
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(counts))
