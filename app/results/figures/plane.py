"""The plane on which a 3D domain is cut for its picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from bsrcontrol.errors import InputError, shorten
from bsrcontrol.meshes.errors import on_root
from bsrcontrol.meshes.level import MeshLevel

AXES = ("x", "y", "z")
# Positions closer than this, relative to the domain's extent, differ by rounding only.
ROUNDING = 1e-9
# Cells with this share of the largest value form the strongest part of a field.
STRONG = 0.8
# On an unstructured mesh, counts of cells above this share of the largest differ by chance.
CROWDED = 0.75


@dataclass(frozen=True)
class Plane:
    """The points whose coordinate number `axis` equals `position`."""

    axis: int
    position: float

    def __str__(self) -> str:
        return f"{AXES[self.axis]} = {self.position:g}"

    @property
    def axes(self) -> list[int]:
        """The two coordinates that span it."""
        return [axis for axis in range(3) if axis != self.axis]

    def heights(self, points: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """How far points lie above it, as a share of the domain."""
        low, high = bounds[:, self.axis]
        height = (points[:, self.axis] - self.position) / (high - low)
        height[np.abs(height) <= 2 * ROUNDING] = 0
        # A plane along faces shows the cells above it, and the top has none.
        return -height if high - self.position <= 2 * ROUNDING * (high - low) else height


def parse_plane(text: str, bounds: np.ndarray) -> Plane:
    """Read text such as "z = 0.3", and check it against `MeshHierarchy.bounds`."""
    subject = f"the plot plane {shorten(str(text))}"
    if bounds.shape[1] < 3:
        raise InputError(f"{subject} needs a 3D mesh: a 2D mesh is drawn whole")
    name, equals, number = (part.strip() for part in str(text).lower().partition("="))
    if name not in AXES or not equals:
        raise InputError(f"{subject} must name x, y or z and a position, such as z=0.3")
    try:
        position = float(number)
    except ValueError:
        position = math.nan
    if not math.isfinite(position):
        raise InputError(f"{subject} needs a number after '=', such as {name}=0.3 or {name}=1e-2")
    axis = AXES.index(name)
    low, high = bounds[:, axis]
    slack = ROUNDING * (high - low)
    if not low - slack <= position <= high + slack:
        raise InputError(
            f"{subject} misses the mesh, where {name} runs from {low:.10g} to {high:.10g}"
        )
    return Plane(axis, position)


def choose_plane(
    level: MeshLevel, cell_values: np.ndarray, bounds: np.ndarray, axes: Sequence[int]
) -> Plane:
    """The plane through most of a field's strongest cells, across the thinnest of some axes."""
    extent = np.ptp(bounds, axis=0)[list(axes)]
    axis = axes[np.flatnonzero(extent <= 1.5 * extent.min())[-1]]  # z, if all are much alike
    strength = np.nan_to_num(np.abs(cell_values))
    strong = strength >= STRONG * level.comm.allreduce(strength.max(initial=0), MPI.MAX)
    heights = level.points[:, axis][level.cells[strong]]
    spans = level.comm.gather(np.array([heights.min(axis=1), heights.max(axis=1)])) or []
    return Plane(axis, on_root(level.comm, lambda: _most_covered(*np.hstack(spans))))


def crossing_axes(level: MeshLevel, walls: Sequence[np.ndarray], bounds: np.ndarray) -> list[int]:
    """The axes whose planes can cross the most of some sets of sides, and best the first."""
    score = np.zeros(3)
    for index, sides in enumerate(walls):
        spans = np.ptp(level.points[level.vertices_of_sides(sides)], axis=1).max(axis=0, initial=0)
        crosses = level.comm.allreduce((spans > ROUNDING * np.ptp(bounds, axis=0)).astype(int)) > 0
        score += crosses * (1.5 if index == 0 else 1)
    return np.flatnonzero(score == score.max()).tolist()


def _most_covered(starts: np.ndarray, ends: np.ndarray) -> float:
    """The midpoint that lies in about the most intervals. Of several, the middle one."""
    middles = np.sort(starts + ends) / 2
    count = np.sort(starts).searchsorted(middles) - np.sort(ends).searchsorted(middles)
    best = middles[count >= CROWDED * count.max()]
    return float(best[len(best) // 2])
