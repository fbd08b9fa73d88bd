"""Loops over the lattices of refined quadrilaterals and hexahedra."""

from typing import Any, NamedTuple

import numpy as np

from bsrcontrol.algebra.kernels.simd import LANES, alternate, evens, load, store
from bsrcontrol.runtime.jit import compiled, index, inline, no_alloc


class Tables(NamedTuple):
    """The unknowns at the points of a fine lattice and of a coarse one, with −1 for none.

    Attributes:
        rows: The fine ones, by (cell, k, j, i).
        is_straight: Whether a fine line's unknowns are consecutive, apart from its two ends.
        columns: The coarse ones, by cell.
        patch: Room for the coarse values of one cell.
        line: Room for the fine values of one line, from its second entry on, between zeros.
    """

    rows: np.ndarray
    is_straight: np.ndarray
    columns: np.ndarray
    patch: np.ndarray
    line: np.ndarray


@no_alloc
def prolong(tables: Tables, coarse: np.ndarray, fine: np.ndarray, scale: float) -> None:
    """fine += scale · P coarse."""
    rows, is_straight, columns, patch, line = tables
    last, size = rows.shape[3] - 1, rows.shape[3] // 2 + 1
    for cell in range(len(rows)):
        for n in range(index(columns.shape[1])):
            patch[n] = coarse[index(columns[cell, n])] if columns[cell, n] >= 0 else 0.0
        for k in range(rows.shape[1]):
            for j in range(rows.shape[2]):
                around = _lines_around(k, j, size)
                for i in range(0, size, LANES):
                    own, following = _sum(patch, around, i), _sum(patch, around, i + 1)
                    low, high = alternate(own * (scale / 4), (own + following) * (scale / 8))
                    store(line, 2 * i + 1, LANES, low)
                    store(line, 2 * i + 1 + LANES, LANES, high)
                inner = last - 1 if is_straight[cell, k, j] else 0
                for i in range(0, inner, LANES):
                    row = rows[cell, k, j, 1] + i
                    store(
                        fine, row, inner - i, load(fine, row, inner - i) + load(line, i + 2, LANES)
                    )
                for i in range(0, last + 1, inner + 1):
                    if rows[cell, k, j, i] >= 0:
                        fine[index(rows[cell, k, j, i])] += line[index(i + 1)]


@no_alloc
def restrict(tables: Tables, coarse: np.ndarray, fine: np.ndarray) -> None:
    """coarse += Pᵀ fine."""
    rows, is_straight, columns, patch, line = tables
    last, size = rows.shape[3] - 1, rows.shape[3] // 2 + 1
    line[last + 2] = 0.0
    for cell in range(len(rows)):
        for n in range(index(len(patch))):
            patch[n] = 0.0
        for k in range(rows.shape[1]):
            for j in range(rows.shape[2]):
                inner = last - 1 if is_straight[cell, k, j] else 0
                for i in range(0, inner, LANES):
                    store(line, i + 2, LANES, load(fine, rows[cell, k, j, 1] + i, inner - i))
                for i in range(0, last + 1, inner + 1):
                    row = rows[cell, k, j, i]
                    line[index(i + 1)] = fine[index(row)] if row >= 0 else 0.0
                for i in range(0, size, LANES):
                    sides = _every_other(line, 2 * i) + _every_other(line, 2 * i + 2)
                    share = _every_other(line, 2 * i + 1) * 0.25 + sides * 0.125
                    for start in _lines_around(k, j, size):
                        store(patch, start + i, size - i, load(patch, start + i, size - i) + share)
        for n in range(index(columns.shape[1])):
            if columns[cell, n] >= 0:
                coarse[index(columns[cell, n])] += patch[n]


@inline
def _sum(patch: np.ndarray, starts: tuple[int, int, int, int], i: int) -> Any:
    a, b, c, d = starts
    low = load(patch, a + i, LANES) + load(patch, b + i, LANES)
    return low + load(patch, c + i, LANES) + load(patch, d + i, LANES)


@inline
def _every_other(line: np.ndarray, start: int) -> Any:
    return evens(load(line, start, LANES), load(line, start + LANES, LANES))


@inline
def _lines_around(k: int, j: int, size: int) -> tuple[int, int, int, int]:
    """A fine line lies midway between four coarse ones, which may coincide. These begin them."""
    low, high, left, right = (k >> 1) * size, (k + 1 >> 1) * size, j >> 1, j + 1 >> 1
    return (low + left) * size, (low + right) * size, (high + left) * size, (high + right) * size


@compiled
def find_parents(
    positions: np.ndarray,
    coarse_lattice: np.ndarray,
    divisions: int,
    dim: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
) -> None:
    """A lattice point lies midway between two coarse ones on each axis where its index is odd."""
    fine_size, coarse_size = np.uint32(divisions + 1), divisions // 2 + 1
    offsets = np.zeros(1 << dim, np.int64)
    for row in range(len(positions)):
        rest, first, stride, count = np.uint32(positions[row]), 0, 1, 1
        for _ in range(dim):
            index, rest = int(rest % fine_size), np.uint32(rest // fine_size)
            first += (index >> 1) * stride
            if index & 1:
                for k in range(count):
                    offsets[count + k] = offsets[k] + stride
                count *= 2
            stride *= coarse_size
        first += int(rest) * stride
        for k in range(count):
            indices[indptr[row] + k] = coarse_lattice[first + offsets[k]]
            weights[indptr[row] + k] = 1 / count
        indptr[row + 1] = indptr[row] + count
