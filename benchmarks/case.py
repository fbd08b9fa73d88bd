"""One solver on one problem: `case.py SOLVER MESH REFINE BETA [PETSc options]` prints JSON."""

import argparse
import itertools
import json
import signal
import time
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from measure import GAUSSIAN
from peers import PEERS, System

from bsrcontrol import ControlProblem, MeshHierarchy, create_domain, solve
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.load import assemble_load
from bsrcontrol.meshes.prolongation import create_prolongation

RTOL = 1e-8


def run_ours(problem: ControlProblem, method: str) -> dict[str, Any]:
    summary = solve(problem, method, rtol=RTOL).summary(estimate=False)
    return summary["seconds"] | {
        key: summary[key] for key in ("iterations", "residual", "unknowns", "vertices")
    }


def run_peer(problem: ControlProblem, name: str, limit: int) -> dict[str, Any]:
    discretisation = Discretisation(problem)
    matrices, load = discretisation.finest, assemble_load(discretisation, problem)
    rows = np.array([load.tracking, load.source])

    def create_prolongations() -> list[PETSc.Mat]:
        levels = [assembler.unknowns for assembler in discretisation.assemblers]
        return [create_prolongation(*pair) for pair in itertools.pairwise(levels)]

    # The scaling is the comparison's wish, so it is not on the peer's clock.
    K, M, s = matrices.K.matrix, matrices.M.matrix, (2 * problem.beta) ** 0.5
    dim = problem.hierarchy.dim
    system = System(K, M, matrices.lumped**-0.5, s, rows, RTOL, dim, create_prolongations)
    signal.alarm(limit)
    start = time.perf_counter()
    solve_system = PEERS[name](system)
    ready = time.perf_counter()
    x, iterations = solve_system()
    return {
        "setup": ready - start,
        "solve": time.perf_counter() - ready - system.seconds_checking,
        "iterations": iterations,
        "residual": system.residual(x),
        "unknowns": rows.size,
        "vertices": discretisation.level.index_map.size_global,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, add_help=False)
    for name, kind in {"solver": str, "mesh": str, "refine": int, "beta": float}.items():
        parser.add_argument(name, type=kind)
    parser.add_argument("--cells", default="split")
    parser.add_argument("--limit", type=int, default=0, help="stop a peer after so many seconds")
    parser.add_argument("--apart", action="store_true", help="each rank solves the whole problem")
    given, options = parser.parse_known_args()
    PETSc.Options().insertString(" ".join(options))
    comm = MPI.COMM_SELF if given.apart else MPI.COMM_WORLD
    hierarchy = MeshHierarchy(create_domain(given.mesh, comm, cells=given.cells), given.refine)
    problem = ControlProblem(hierarchy, GAUSSIAN, given.beta)
    if given.solver in PEERS:
        found = run_peer(problem, given.solver, given.limit)
    else:
        found = run_ours(problem, given.solver)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
