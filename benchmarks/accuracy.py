"""Iteration counts and errors at sizes that are too large for the tests."""

import tempfile
from pathlib import Path

import meshio
import numpy as np
from measure import BETAS, JUMP, MESHES, PLATE, Plan, run, script, solve, table

FIELDS = ("state", "control", "adjoint")


def counts(plan: Plan) -> str:
    """The fewest and the most iterations over β, on each mesh and number of ranks."""
    cases = [("square", depth, (1, 2, 4, 8) if depth == 8 else (1, 2)) for depth in (4, 6, 8)]
    cases += [(path, 5, (1, 2)) for path in sorted(MESHES.glob("*.msh"))]
    cases += [(PLATE, 7, (1, 2, 4, 8)), ("cube", 4, (1, 2))]

    def span(method: str, mesh: str | Path, depth: int, ranks: int) -> str:
        result = run(script("counts.py", method, mesh, depth, ranks=ranks))
        values = [result[beta] for beta in BETAS]
        return f"{min(values)}–{max(values)}"

    rows = [
        [
            Path(mesh).name,
            depth := plan.refine(full),
            *(span("bsr", mesh, depth, n) if n in ranks else "" for n in (1, 2, 4, 8)),
            *(span("collective", mesh, depth, n) for n in (1, 2)),
        ]
        for mesh, full, ranks in cases
    ]
    ranks = ["bsr, 1 rank", "2", "4", "8", "collective, 1 rank", "2"]
    return table(["mesh", "refinements", *ranks], rows)


def contraction(plan: Plan) -> str:
    """The factor per cycle of `bsr-exact`, at three refinements."""
    rows = []
    for mesh in sorted(MESHES.glob("*.msh")):
        result = run(script("contraction.py", mesh, plan.refine(3)))
        rows.append([mesh.name, *(f"{result[beta]:.3f}" for beta in BETAS)])
    return table(["mesh", *(f"β = {beta}" for beta in BETAS)], rows)


def agreement(plan: Plan) -> str:
    """The largest difference from `direct`, relative to each field's largest value."""
    rows = []
    for beta in ("1e-2", "1e-6"):
        problem = ("--target", JUMP, "--boundary", "target", "--refine", plan.refine(8))
        reference = _fields(*problem, "--beta", beta, "--method", "direct")
        for rtol, ranks in [("1e-8", 1), ("1e-10", 1), ("1e-8", 2), ("1e-10", 3)]:
            fields = _fields(*problem, "--beta", beta, "--rtol", rtol, ranks=ranks)
            errors = abs(fields - reference).max(axis=1) / abs(reference).max(axis=1)
            rows.append([beta, rtol, ranks, *(f"{error:.0e}" for error in errors)])
    return table(["β", "rtol", "ranks", *FIELDS], rows)


def _fields(*options: object, ranks: int = 1) -> np.ndarray:
    """The fields as written, in an order that does not depend on the ranks."""
    with tempfile.TemporaryDirectory() as folder:
        run(solve(*options, "--output", folder, ranks=ranks))
        mesh = meshio.read(Path(folder, "solution.xdmf"))
    order = np.lexsort(mesh.points.round(9).T)
    return np.array([mesh.point_data[name].ravel()[order] for name in FIELDS])
