"""The forms that state the problem are the operator that the solver iterates on."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import scipy.sparse as sp
import ufl

from bsrcontrol import ControlProblem, MeshHierarchy, Solver, create_domain, forms

from support import MESHES

BETA = 1e-3


@pytest.mark.parametrize("mesh", [MESHES / "jittered.msh", "disk"])
def test_the_solver_iterates_on_the_saddle_point_form(mesh):
    hierarchy = MeshHierarchy(create_domain(mesh, MPI.COMM_SELF), 1)
    finest, V = hierarchy.finest, hierarchy.levels[-1].space
    finest.topology.create_connectivity(1, 2)
    walls = dolfinx.mesh.exterior_facet_indices(finest.topology)
    free = np.setdiff1d(
        np.arange(len(finest.geometry.x)), dolfinx.fem.locate_dofs_topological(V, 1, walls)
    )

    def assemble(form):
        return dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy()[free][:, free]

    blocks = [
        [None if a is None else assemble(a) for a in row] for row in forms.saddle_point(V, BETA)
    ]
    stated, n = sp.bmat(blocks).toarray(), len(free)
    # Eliminating f leaves the system of the default method.
    reduced = stated[n:, n:] - stated[n:, :n] @ np.linalg.solve(stated[:n, :n], stated[:n, n:])
    for method, expected in (("bsr-exact", stated), ("bsr", reduced)):
        solver = Solver(ControlProblem(hierarchy, 1, BETA), method)
        assert solver.linear_system()[0][:, :] == pytest.approx(expected, abs=1e-10)
        system = solver._linear.prepare(BETA).system  # the products on bands, not PETSc's copy
        x = np.random.default_rng(0).standard_normal((len(system.fields), n))
        assert (system @ x).ravel() == pytest.approx(expected @ x.ravel(), abs=1e-9)


@pytest.mark.parametrize(
    "held", [{}, {"lower": -1}, {"sparsity": 0.3, "upper": 2}, {"sparsity": 0.3, "lower": 0.5}]
)
def test_the_control_law_is_one_for_forms_and_arrays(held):
    law, tau = forms.ControlLaw(0.1, **held), np.linspace(-1, 1, 17)
    shrunk = np.sign(tau) * np.maximum(abs(tau) - held.get("sparsity", 0), 0) / 0.2
    expected = shrunk.clip(held.get("lower", -np.inf), held.get("upper", np.inf))
    assert law.control(tau) == pytest.approx(expected)
    x = ufl.SpatialCoordinate(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1))[0]
    assert [law.control(x)((value,)) for value in tau] == pytest.approx(expected)
