"""A user's own tetrahedra, and fine meshes that are shared out without DOLFINx's partitioner."""

import itertools

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from pytest import approx

from bsrcontrol import ControlProblem, Dirichlet, MeshHierarchy, Neumann, create_domain, simulate
from bsrcontrol.meshes import construction

from simplex_meshes import unit_box, write_tagged
from support import COMM, integrate

pytestmark = pytest.mark.parallel


def shuffled_box(seed, degree=1):
    """The same uneven cells for every seed, with their corners in a random order."""
    box = unit_box(3, 2, comm=COMM.Split(COMM.rank))
    cells = np.random.default_rng(seed).permuted(box.geometry.dofmaps[0].astype(np.int64), axis=1)
    x, element = box.geometry.x.copy(), basix.ufl.element("P", "tetrahedron", degree, shape=(3,))
    if degree == 2:
        edges = np.sort(cells[:, basix.topology(element.cell_type)[1]], axis=2).reshape(-1, 2)
        edges, which = np.unique(edges, axis=0, return_inverse=True)
        cells, x = (
            np.hstack([cells, len(x) + which.reshape(-1, 6)]),
            np.vstack([x, x[edges].mean(1)]),
        )
        x[:, 2] *= 1 + 0.1 * x[:, 0] ** 2
    own = slice(None if COMM.rank == 0 else 0)
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    return dolfinx.mesh.create_mesh(COMM, cells[own], ufl.Mesh(element), x[own], partitioner)


def squared_edges(hierarchy):
    level = hierarchy.levels[-1]
    pairs = itertools.combinations(level.points[level.cells.T], 2)
    return COMM.allreduce(sum(((a - b) ** 2).sum() for a, b in pairs))


@pytest.mark.parametrize("degree", [1, 2])
def test_the_order_of_the_corners_does_not_matter(degree):
    one, other = (MeshHierarchy(shuffled_box(seed, degree), 1) for seed in (0, 1))
    assert squared_edges(one) == approx(squared_edges(other), rel=1e-3)
    assert integrate(1, one.finest) == approx(1 + (degree - 1) * 0.1 / 3, rel=3e-3)


def test_the_inner_diagonal_is_the_shortest():
    hierarchy = MeshHierarchy(shuffled_box(0), 1)
    a, b, c, d = hierarchy.levels[0].points[hierarchy.levels[0].cells.T]
    lengths = np.linalg.norm([a + c - b - d, a + b - c - d, a + d - b - c], axis=2) / 2
    inner = hierarchy.levels[1].points[hierarchy.levels[1].cells[4::8]]
    assert np.linalg.norm(inner[:, 1] - inner[:, 3], axis=1) == approx(lengths.min(axis=0))


def test_tags_conditions_and_results_stay_on_the_users_mesh():
    mesh = shuffled_box(0)
    left, right = (
        dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x, end=end: np.isclose(x[0], end))
        for end in (0, 1)
    )
    hierarchy = MeshHierarchy(mesh, 1, facet_tags=dolfinx.mesh.meshtags(mesh, 2, right, 7))
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    held = dolfinx.fem.dirichletbc(1.0, dolfinx.fem.locate_dofs_topological(V, 2, left), V)
    problem = ControlProblem(hierarchy, conditions=[held, Dirichlet(7, 3), Neumann("rest")])
    state = hierarchy.on_given_mesh(simulate(problem).state)
    assert state.function_space.mesh is mesh
    assert state.x.array == approx(1 + 2 * state.function_space.tabulate_dof_coordinates()[:, 0])


@pytest.mark.parametrize(("dim", "cells"), [(2, "keep"), (3, "keep"), (3, "split")])
def test_a_mesh_that_is_shared_out_by_its_coordinates_is_whole(folder, monkeypatch, dim, cells):
    monkeypatch.setattr(construction, "MANY_CELLS", 0)
    write_tagged(folder / "box.msh", dim, 4)
    hierarchy = MeshHierarchy(create_domain(folder / "box.msh", cells=cells), 1)
    mesh, counts = hierarchy.finest, COMM.allgather(len(hierarchy.levels[0].cells))
    assert max(counts) - min(counts) <= 1
    assert integrate(1, mesh, ufl.ds) == approx(2 * dim)
    sides = [Dirichlet("left", 0), Dirichlet("right", 4), Neumann("rest")]
    problem = ControlProblem(hierarchy, diffusion={"near": 1, "far": 3}, conditions=sides)
    x = hierarchy.levels[-1].points[:, 0]
    assert simulate(problem).state.x.array == approx(np.minimum(6 * x, 2 + 2 * x), abs=1e-6)
