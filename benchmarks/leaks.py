"""`mpiexec -n 2 python leaks.py [REFINE] [CASE…]` prints how memory grows over repeated runs.

It is the resident memory of all ranks, as the median of the runs after the first few, and of the
last ones. The exit status is 1 if it grows by more than 2 %.
"""

import resource
import statistics
import sys
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from bsrcontrol import ControlProblem, MeshHierarchy, Solver, create_domain, simulate, solve

COMM = MPI.COMM_WORLD
REFINE = int(sys.argv[1]) if len(sys.argv) > 1 else 6
SOLVES, HIERARCHIES, FEW, MOST_GROWTH = 200, 20, 5, 0.02


def create_problem(**options: float) -> ControlProblem:
    hierarchy = MeshHierarchy(create_domain("square"), REFINE)
    return ControlProblem(hierarchy, "x*y + (x > 0.3)", beta=1e-5, **options)


def new_targets(**options: float) -> Callable[[int], object]:
    solver = Solver(create_problem(**options))
    return lambda k: solver.solve(f"x*y + (x > {0.3 + k / 1000})")


def new_controls() -> Callable[[int], object]:
    problem = create_problem()
    return lambda k: simulate(problem, k + 1.0)


CASES = {
    "targets": (SOLVES, new_targets),
    "bounded-targets": (SOLVES, lambda: new_targets(upper=30)),
    "simulations": (SOLVES, new_controls),
    "hierarchies": (HIERARCHIES, lambda: lambda _: solve(create_problem())),
    "bounded-hierarchies": (HIERARCHIES, lambda: lambda _: solve(create_problem(upper=30))),
    "simulated-hierarchies": (HIERARCHIES, lambda: lambda _: simulate(create_problem(), 1.0)),
}


def megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return COMM.allreduce(pages * resource.getpagesize() / 1e6)


def measure(name: str) -> float:
    count, prepare = CASES[name]
    run, sizes = prepare(), []
    for k in range(FEW + count):
        run(k)
        sizes.append(megabytes())
    first, last = statistics.median(sizes[FEW : 2 * FEW]), statistics.median(sizes[-FEW:])
    if COMM.rank == 0:
        change = f"{first:6.1f} to {last:6.1f} MB, {last / first - 1:+.1%}"
        print(f"{count:3} {name:21} {change}", flush=True)
    return last / first - 1


growths = [measure(name) for name in sys.argv[2:] or CASES]
sys.exit(max(growths) > MOST_GROWTH)
