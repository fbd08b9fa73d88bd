"""`bsrcontrol solve`."""

import time

from mpi4py import MPI

from bsrcontrol.cli.arguments import Arguments
from bsrcontrol.cli.request import Request
from bsrcontrol.errors import InputError
from bsrcontrol.results.solution import Solution
from bsrcontrol.results.staging import check_writable, staged
from bsrcontrol.results.summary_file import destination, to_json, write_text
from bsrcontrol.results.xdmf import write_xdmf
from bsrcontrol.solver import Solver

FILES = ["solution.xdmf", "solution.h5", "solution.png", "summary.json"]


def run(arguments: Arguments) -> tuple[str, str | None]:
    """Solve and write. Return the report, and the reason if the solve missed its tolerance."""
    comm = MPI.COMM_WORLD
    request = Request.read(arguments, comm)
    if len(request.betas) > 1:
        raise InputError("solve takes one beta; use sweep for several")
    check_writable(request.output, FILES, comm)

    start = time.perf_counter()
    hierarchy = request.create_hierarchy()
    meshing = time.perf_counter() - start
    problem = request.create_problem(hierarchy)
    solution = Solver(problem, request.values.get("method"), **request.settings).solve()

    folder = destination(request.output, "summary.json", solution.converged, comm)
    with staged(folder, comm) as stage:
        start = time.perf_counter()
        write_xdmf(stage / "solution.xdmf", hierarchy, solution.fields)
        if request.values.get("plot"):
            solution.plot(stage / "solution.png")
        solution.seconds.update(mesh=meshing, write=time.perf_counter() - start)
        summary = to_json(solution.summary())
        write_text(stage / "summary.json", summary, comm)

    report = (
        summary if request.values.get("json") else _describe(solution, f"{folder}/solution.xdmf")
    )
    return (
        report,
        None if solution.converged else f"{solution.message}. The last iterate is in {folder}",
    )


def _describe(solution: Solution, path: str) -> str:
    summary = solution.summary()
    steps = f"{solution.iterations} iteration{'s' * (solution.iterations != 1)}"
    if "newton_steps" in summary:
        steps = f"{summary['newton_steps']} Newton steps ({steps})"
    verdict = "converged" if solution.converged else "NOT CONVERGED"
    rows = {
        "result": f"{verdict}: {solution.method}, {steps}, residual {solution.residual:.1e}",
        "size": "{unknowns:,} unknowns, {levels} level(s), {ranks} rank(s)".format(**summary),
        "cost": f"{solution.cost:.6e}",
        "misfit": f"{solution.misfit:.6e}",
        "control": f"{solution.control_norm:.6e}",
        "seconds": ", ".join(
            f"{phase} {seconds:.2f}" for phase, seconds in solution.seconds.items()
        ),
        "written": path,
    }
    return "\n".join(f"{name:8} {row}" for name, row in rows.items())
