"""Refuse problems whose state is fixed only up to a constant that nothing else determines."""

import dolfinx
import numpy as np

from bsrcontrol.errors import InputError
from bsrcontrol.problem.statement import ControlProblem


def check_solvable(
    problem: ControlProblem,
    anchored: np.ndarray,
    reaction: np.ndarray,
    observed: dolfinx.fem.Function | None,
    controlled: dolfinx.fem.Function | None,
) -> None:
    """Check each connected piece of the mesh.

    A piece floats if it has no Dirichlet or Robin vertex and no reaction. Then the misfit must fix
    its constant, and a free control must balance its sources and fluxes.

    Args:
        problem: The problem.
        anchored: The vertices of the finest level with a Dirichlet value or a positive transfer.
        reaction: c, as one value or one for each quadrature point.
        observed: The indicator of the observed region, or None for everywhere.
        controlled: That of the control region.
    """
    from scipy.sparse import coo_array, csgraph  # slow to import

    coarse, fine = problem.hierarchy.levels[0], problem.hierarchy.levels[-1]
    per_cell = (len(coarse.cells), fine.children * 2**fine.dim)

    def anywhere(values: np.ndarray) -> np.ndarray:
        spread = np.broadcast_to(values.ravel() > 0, per_cell[0] * per_cell[1])
        return np.concatenate(fine.comm.allgather(spread.reshape(per_cell).any(axis=1)))

    cells = np.concatenate(
        fine.comm.allgather(coarse.index_map.local_to_global(coarse.cells.ravel()))
    )
    first = cells[:: 2**fine.dim]
    size = coarse.index_map.size_global
    graph = coo_array((np.ones(len(cells)), (first.repeat(2**fine.dim), cells)), (size, size))
    piece = csgraph.connected_components(graph, directed=False)[1][first]

    floating = set(piece) - set(piece[anywhere(anchored[fine.cells]) | anywhere(reaction)])
    if not floating:
        return
    cause = "with only Neumann conditions and no reaction on a connected piece of the mesh, "
    if not problem.is_linear:
        raise InputError(
            cause + "bounds or sparsity may leave no solution; "
            "add a Dirichlet or Robin condition, or a positive reaction"
        )
    for name, region in (("observe-region", observed), ("control-region", controlled)):
        if region is not None and floating - set(piece[anywhere(region.x.array)]):
            raise InputError(cause + f"the {name} must reach that piece")
