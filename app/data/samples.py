"""Values at known points, continued to any point. Outside the data, the nearest value holds."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree, QhullError

from bsrcontrol.errors import InputError

logger = logging.getLogger(__name__)


class Grid:
    """Multilinear interpolation. The first index of `values` runs along the first axis.

    `known` marks the values that were given, if some were filled in.
    """

    def __init__(
        self, axes: Sequence[np.ndarray], values: np.ndarray, known: np.ndarray | None = None
    ) -> None:
        self._axes, self._values, self._known = axes, values, known
        self.bounds = np.array([[axis[0], axis[-1]] for axis in axes]).T

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._interpolate(np.clip(x[: len(self._axes)].T, *self.bounds))

    def covers(self, x: np.ndarray) -> np.ndarray:
        """Which points lie within half a step of the grid, as the edge of a pixel does."""
        reach = 0.501 * np.array([np.diff(axis).max() for axis in self._axes])
        points = x[: len(self._axes)].T
        nearest = np.clip(points, *self.bounds)
        is_near = (abs(points - nearest) <= reach).all(axis=1)
        if self._known is None:
            return is_near
        return is_near & (RegularGridInterpolator(self._axes, 1.0 * self._known)(nearest) > 0)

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


def fill_gaps(axes: Sequence[np.ndarray], values: np.ndarray, path: Path) -> Grid:
    """A grid in which each NaN takes the nearest value."""
    if not (gaps := np.isnan(values)).any():
        return Grid(axes, np.array(values))
    if gaps.all():
        raise InputError("all of its values are missing")
    logger.warning("%s lacks %d of %d values; the nearest is used", path, gaps.sum(), gaps.size)
    steps = [np.diff(axis).mean() for axis in axes]
    nearest = distance_transform_edt(gaps, steps, return_distances=False, return_indices=True)
    return Grid(axes, values[tuple(nearest)], ~gaps)


def interpolate_points(points: np.ndarray, values: np.ndarray) -> Grid | Scatter:
    """A grid if the distinct points fill one, in whatever order."""
    axes, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    shape = [len(axis) for axis in axes]
    if min(shape) < 2 or np.prod(shape, dtype=float) != len(points):
        return Scatter(points, values)
    grid = np.empty(shape)
    grid[indices] = values
    return Grid(axes, grid)
