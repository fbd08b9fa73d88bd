"""One solver on one problem: `case.py SOLVER MESH REFINE BETA [PETSc options]` prints JSON."""

import itertools
import json
import sys
import time
from typing import Any

from mpi4py import MPI  # noqa: F401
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
    summary = solve(problem, method, rtol=RTOL).summary()
    return summary["seconds"] | {
        key: summary[key] for key in ("iterations", "residual", "unknowns")
    }


def run_peer(problem: ControlProblem, name: str) -> dict[str, Any]:
    discretisation = Discretisation(problem)
    matrices, load = discretisation.finest, assemble_load(discretisation, problem)
    rows = np.array([load.tracking, load.source])
    discretisation.assembler.release()

    def create_prolongations() -> list[PETSc.Mat]:
        levels = [assembler.unknowns for assembler in discretisation.assemblers]
        return [create_prolongation(*pair) for pair in itertools.pairwise(levels)]

    # The scaling is the comparison's wish, so it is not on the peer's clock.
    K, M, s = matrices.K.matrix, matrices.M.matrix, (2 * problem.beta) ** 0.5
    system = System(K, M, matrices.lumped**-0.5, s, rows, RTOL, create_prolongations)
    start = time.perf_counter()
    solve_system = PEERS[name](system)
    ready = time.perf_counter()
    x, iterations = solve_system()
    return {
        "setup": ready - start,
        "solve": time.perf_counter() - ready - system.seconds_checking,
        "iterations": iterations,
        "residual": system.residual(x),
        "unknowns": 3 * rows.shape[1],
    }


if __name__ == "__main__":
    solver, mesh, refine, beta, *options = sys.argv[1:]
    PETSc.Options().insertString(" ".join(options))
    problem = ControlProblem(MeshHierarchy(create_domain(mesh), int(refine)), GAUSSIAN, float(beta))
    print(json.dumps((run_peer if solver in PEERS else run_ours)(problem, solver)))
