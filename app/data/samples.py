"""Values at known points, continued to any point. Outside the data, the nearest value holds."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import KDTree, QhullError

from bsrcontrol.errors import InputError


class Grid:
    """Multilinear interpolation. The first index of `values` runs along the first axis."""

    def __init__(self, axes: Sequence[np.ndarray], values: np.ndarray) -> None:
        self._axes, self._values = axes, values
        self.bounds = np.array([[axis[0], axis[-1]] for axis in axes]).T

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._interpolate(np.clip(x[: len(self._axes)].T, *self.bounds))

    def covers(self, x: np.ndarray) -> np.ndarray:
        """Which points lie within half a step of the grid, as the edge of a pixel does."""
        reach = 0.501 * np.array([np.diff(axis).max() for axis in self._axes])
        points = x[: len(self._axes)].T
        return (abs(points - np.clip(points, *self.bounds)) <= reach).all(axis=1)

    @cached_property
    def _interpolate(self) -> RegularGridInterpolator:
        return RegularGridInterpolator(self._axes, self._values)


class Scatter:
    """Linear interpolation on the Delaunay triangulation of points (n, dim)."""

    def __init__(self, points: np.ndarray, values: np.ndarray) -> None:
        self.bounds = np.array([points.min(axis=0), points.max(axis=0)])
        self._values, self._tree = values, KDTree(points)
        try:
            # Qhull loses digits on coordinates that are far from the origin.
            self._interpolate = LinearNDInterpolator(points - self.bounds[0], values)
        except QhullError:
            flat = "one line" if points.shape[1] == 2 else "one plane"
            raise InputError(f"all its points lie on {flat}") from None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        points = x[: self._tree.m].T
        values = self._interpolate(points - self.bounds[0])
        outside = np.isnan(values)
        values[outside] = self._values[self._tree.query(points[outside])[1]]
        return values

    def covers(self, x: np.ndarray) -> np.ndarray:
        """Which points lie among the data, or no farther off than the data are apart."""
        points = x[: self._tree.m].T
        spacing = np.median(self._tree.query(self._tree.data, 2)[0][:, 1])
        is_among = ~np.isnan(self._interpolate(points - self.bounds[0]))
        return is_among | (self._tree.query(points)[0] <= spacing)


def interpolate_points(points: np.ndarray, values: np.ndarray) -> Grid | Scatter:
    """A grid if the distinct points fill one, in whatever order."""
    axes, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    shape = [len(axis) for axis in axes]
    if min(shape) < 2 or np.prod(shape, dtype=float) != len(points):
        return Scatter(points, values)
    grid = np.empty(shape)
    grid[indices] = values
    return Grid(axes, grid)
