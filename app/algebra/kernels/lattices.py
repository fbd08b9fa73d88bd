"""Loops over the lattices of refined quadrilaterals and hexahedra."""

import numpy as np

from bsrcontrol.runtime.jit import compiled, index, inline, no_alloc


@no_alloc
def prolong(
    rows: np.ndarray,
    columns: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    line: np.ndarray,
    patch: np.ndarray,
    scale: float,
) -> None:
    """fine += scale · P coarse. The tables have −1 for no unknown, and `patch` holds one cell."""
    size, one = index(len(line)), index(1)
    for cell in range(len(rows)):
        for n in range(index(len(patch))):
            patch[n] = coarse[index(columns[cell, n])] if columns[cell, n] >= 0 else 0.0
        for k in range(rows.shape[1]):
            for j in range(rows.shape[2]):
                a, b, c, d = _lines_around(k, j, size)
                for i in range(size):
                    line[i] = (
                        (patch[a + i] + patch[b + i] + patch[c + i] + patch[d + i]) * scale / 8
                    )
                for i in range(index(rows.shape[3])):
                    if rows[cell, k, j, i] >= 0:
                        fine[index(rows[cell, k, j, i])] += line[i >> one] + line[i + one >> one]


@no_alloc
def restrict(
    rows: np.ndarray,
    columns: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    patch: np.ndarray,
    size: int,
) -> None:
    """coarse += Pᵀ fine, with the tables of `prolong`. A coarse line has this size."""
    last, one = index(size - 1), index(1)
    for cell in range(len(rows)):
        for n in range(index(len(patch))):
            patch[n] = 0.0
        for k in range(rows.shape[1]):
            for j in range(rows.shape[2]):
                (a, b, c, d), before = _lines_around(k, j, index(size)), 0.0
                for i in range(last + one):
                    own = rows[cell, k, j, i + i]
                    next_one = rows[cell, k, j, i + i + one] if i < last else -1
                    after = fine[index(next_one)] if next_one >= 0 else 0.0
                    middle = fine[index(own)] if own >= 0 else 0.0
                    share, before = middle / 4 + (before + after) / 8, after
                    patch[a + i] += share
                    patch[b + i] += share
                    patch[c + i] += share
                    patch[d + i] += share
        for n in range(index(len(patch))):
            if columns[cell, n] >= 0:
                coarse[index(columns[cell, n])] += patch[n]


@inline
def _lines_around(k: int, j: int, size: int) -> tuple[int, int, int, int]:
    """A fine line lies midway between four coarse ones, which may coincide. These begin them."""
    low, high = index(k >> 1) * size, index(k + 1 >> 1) * size
    left, right = index(j >> 1), index(j + 1 >> 1)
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
