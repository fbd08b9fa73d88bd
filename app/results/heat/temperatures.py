"""The state over each part of the body, and how far it is from the target."""

import math
from collections import Counter
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from bsrcontrol.algebra.norm import chunks
from bsrcontrol.discrete.assembling.assembler import Assembler
from bsrcontrol.discrete.assembling.coefficients import quadrature_points
from bsrcontrol.discrete.load import Load
from bsrcontrol.meshes.domain import Group
from bsrcontrol.problem.statement import ControlProblem

ALL = "all"


def name_groups(groups: Sequence[Group], reserved: Sequence[str] = ()) -> list[str]:
    """The key of each tag in the summary: its name, unless that is ambiguous, or its number."""
    names = Counter([*reserved, *(group.name for group in groups)])
    return [g.name if g.name and names[g.name] == 1 else str(g.tag) for g in groups]


def state_by_tag(
    u: np.ndarray, groups: Sequence[Group], assembler: Assembler
) -> dict[str, dict[str, float]]:
    """The least, the mean and the greatest u over each cell tag, and over all cells."""
    level = assembler.level
    basis = level.shape_functions(quadrature_points(level))
    integrals, lows, highs = np.empty((3, len(level.cells)))
    for cells in chunks(len(level.cells)):
        values = u.take(level.cells[cells].T)
        integrals[cells] = np.einsum("cq,qc->c", assembler.cell_weights[cells], basis @ values)
        lows[cells], highs[cells] = values.min(axis=0), values.max(axis=0)

    def describe(members: np.ndarray | slice) -> dict[str, float]:
        integral, volume, low, high = (
            values.reshape(-1, level.children)[members]
            for values in (integrals, assembler.cell_volumes, lows, highs)
        )
        total, size = level.comm.allreduce(np.array([integral.sum(), volume.sum()]))
        return {
            "min": level.comm.allreduce(float(low.min(initial=np.inf)), MPI.MIN),
            "mean": float(total / size) if size else math.nan,
            "max": level.comm.allreduce(float(high.max(initial=-np.inf)), MPI.MAX),
        }

    named = zip(name_groups(groups, [ALL]), groups, strict=True)
    parts = {name: describe(group.members) for name, group in named}
    return {n: p for n, p in parts.items() if p["min"] <= p["max"]} | {ALL: describe(slice(None))}


def describe_misfit(
    problem: ControlProblem, load: Load, u: np.ndarray, squared_misfit: float
) -> dict[str, float]:
    """The root of the mean of (u − û)², with the cost's weights, and the greatest |u − û|."""
    discretisation, rows = load.discretisation, load.by_step(u)
    scheme, extents, extent, greatest = discretisation.scheme, {}, 0.0, 0.0
    moments = [*zip(load.steps, rows, scheme.times, scheme.weights, strict=True)]
    if discretisation.final_weight:
        moments.append((load.final, rows[-1], scheme.end, discretisation.final_weight))
    for step, row, time, weight in moments:
        now, shifted = problem.at(time), step.nodal(row)
        for part, wanted in zip(step.step.observations, step.wanted, strict=True):
            if part not in extents:
                extents[part] = part.extent()
            extent += weight * extents[part]
            if time in scheme.edges:
                greatest = max(greatest, part.greatest_gap(now, wanted, shifted, load.offset))
    return {
        "rms_misfit": math.sqrt(squared_misfit / extent) if extent else 0.0,
        "max_misfit": discretisation.level.comm.allreduce(greatest, MPI.MAX),
    }
