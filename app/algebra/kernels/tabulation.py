"""Call the kernels that FFCx compiles, cell by cell."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bsrcontrol.runtime.jit import index, no_alloc


@intrinsic
def _call(_: Any, address: Any, A: Any, w: Any, c: Any, x: Any, side: Any, permutation: Any) -> Any:
    """UFCx's tabulate_tensor. All arguments are addresses, which numba can cache."""

    def generate(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> None:
        pointer, (function, *others) = ir.IntType(8).as_pointer(), arguments
        kind = ir.FunctionType(ir.VoidType(), [pointer] * 7).as_pointer()
        pointers = [builder.inttoptr(other, pointer) for other in others]
        builder.call(builder.inttoptr(function, kind), [*pointers, pointer(None)])

    return numba.void(*[numba.uintp] * 7), generate


@no_alloc
def tabulate(
    address: int,
    rounding: float,
    points: np.ndarray,
    vertices: np.ndarray,
    sides: np.ndarray,
    w: np.ndarray,
    constants: np.ndarray,
    known: np.ndarray,
    tensors: np.ndarray,
    x: np.ndarray,
    no_permutation: np.ndarray,
) -> None:
    """A cell with the edges and coefficients of a `known` one gets its very tensor.

    Coordinates count as equal within the share `rounding`. That spares the kernel,
    and makes equal rows equal to the last bit. `x` is room for the coordinates of one cell.
    """
    corners, width, size = vertices.shape[1], w.shape[1], tensors.shape[1]
    turn = 0
    for cell in range(len(vertices)):
        for k in range(corners):
            vertex = index(vertices[cell, k])
            x[3 * k], x[3 * k + 1], x[3 * k + 2] = (
                points[vertex, 0],
                points[vertex, 1],
                points[vertex, 2],
            )
        slack, match = rounding * (abs(x[0]) + abs(x[1]) + abs(x[2]) + abs(x[3]) + abs(x[4])), -1
        for m in range(len(known)):
            is_same = True
            for k in range(1, corners):
                for axis in range(3):
                    is_same &= abs(x[3 * k + axis] - x[axis] - known[m, 3 * k + axis]) <= slack
                if not is_same:
                    break
            for k in range(width if is_same else 0):
                is_same &= w[cell, k] == known[m, 3 * corners + k]
            if is_same:
                match = m
                break
        start = index(3 * corners + width)
        if match >= 0:
            for j in range(index(size)):
                tensors[cell, j] = known[match, start + j]
            continue
        for k in range(size):
            tensors[cell, k] = 0
        A, values = tensors.ctypes.data + 8 * size * cell, w.ctypes.data + 8 * width * cell
        side = sides.ctypes.data + 4 * cell
        _call(
            address,
            A,
            values,
            constants.ctypes.data,
            x.ctypes.data,
            side,
            no_permutation.ctypes.data,
        )
        if len(known):
            turn = turn + 1 if turn + 1 < len(known) else 0
            for k in range(corners):
                for axis in range(3):
                    known[turn, 3 * k + axis] = x[3 * k + axis] - x[axis]
            for k in range(width):
                known[turn, 3 * corners + k] = w[cell, k]
            for j in range(index(size)):
                known[turn, start + j] = tensors[cell, j]
