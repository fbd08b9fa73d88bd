"""Fit the rows of a prolongation to linear functions."""

import numpy as np

from bsrcontrol.runtime.jit import index, inline, no_alloc

# A row whose sum is further than this from 1 feels a fixed side or a reaction, and is left alone.
LEAK = 0.01

type Vector = tuple[float, float, float]


@no_alloc
def fit_rows(
    indptr: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    centres: np.ndarray,
    restraint: float,
) -> None:
    """Change each row that adds up to 1 as little as makes it interpolate x, y and z.

    A weight changes in proportion to its size. `restraint` spares the directions in which a row's
    centres hardly spread, as a share of their whole variance.
    """
    for i in range(len(points)):
        entries, total, size = range(index(indptr[i]), index(indptr[i + 1])), 0.0, 0.0
        miss = mean = (0.0, 0.0, 0.0)
        for k in entries:
            step = _step(points[i], centres[index(columns[k])])
            total, size = total + weights[k], size + abs(weights[k])
            miss, mean = _plus(miss, weights[k], step), _plus(mean, abs(weights[k]), step)
        if abs(total - 1) > LEAK:
            continue
        x = y = z = (0.0, 0.0, 0.0)  # the rows of the centres' covariance
        for k in entries:
            step = _plus(_step(points[i], centres[index(columns[k])]), -1 / size, mean)
            x = _plus(x, abs(weights[k]) * step[0], step)
            y = _plus(y, abs(weights[k]) * step[1], step)
            z = _plus(z, abs(weights[k]) * step[2], step)
        shift = restraint * (x[0] + y[1] + z[2] + _dot(miss, miss))
        x, y, z = (x[0] + shift, x[1], x[2]), (y[0], y[1] + shift, y[2]), (z[0], z[1], z[2] + shift)
        determinant = _dot(x, _cross(y, z))
        if not determinant > 0:
            continue
        slope = _dot(_cross(y, z), miss), _dot(_cross(z, x), miss), _dot(_cross(x, y), miss)
        for k in entries:
            step = _plus(_step(points[i], centres[index(columns[k])]), -1 / size, mean)
            weights[k] -= abs(weights[k]) * _dot(step, slope) / determinant


@inline
def _step(start: np.ndarray, end: np.ndarray) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2] if len(end) > 2 else 0.0


@inline
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
