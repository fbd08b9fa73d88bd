"""The forms assemble to the released values. Each is applied to u = 1 + xy and v = x + 2y."""

from mpi4py import MPI

import dolfinx
import pytest
import ufl

from bsrcontrol import forms

from released_support import near


@pytest.fixture(scope="module")
def V():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4, dolfinx.mesh.CellType.quadrilateral)
    return dolfinx.fem.functionspace(mesh, ("Q", 1))


def interpolate(V, formula):
    function = dolfinx.fem.Function(V)
    function.interpolate(lambda x: formula(x[0], x[1]))
    return function


def evaluate(V, form):
    """a(u, v), L(v) or the scalar, by the rank of the form."""
    compiled = dolfinx.fem.form(form)
    u, v = (interpolate(V, f).x.array for f in (lambda x, y: 1 + x * y, lambda x, y: x + 2 * y))
    if compiled.rank == 2:
        return v @ dolfinx.fem.assemble_matrix(compiled).to_dense() @ u
    if compiled.rank == 1:
        return v @ dolfinx.fem.assemble_vector(compiled).array
    return dolfinx.fem.assemble_scalar(compiled)


def test_the_operators(V):
    assert evaluate(V, forms.mass(V)) == near(2)
    assert evaluate(V, forms.mass(V, 3)) == near(6)
    assert evaluate(V, forms.stiffness(V)) == near(1.5)
    assert evaluate(V, forms.stiffness(V, 2, 5)) == near(13)
    assert evaluate(V, forms.reference_stiffness(V)) == near(1.5 / 16)
    assert evaluate(V, forms.robin(V, 3, ufl.ds)) == near(25.5)


def test_the_saddle_point_has_its_blocks_in_the_order_f_u_tau(V):
    rows = forms.saddle_point(V, 0.25)
    assert rows[0][1] is rows[1][0] is rows[2][2] is None
    values = [[evaluate(V, block) for block in row if block is not None] for row in rows]
    assert values == [near([1, -2]), near([2, 1.5]), near([-2, 1.5])]


def test_the_loads_and_the_misfit(V):
    lift, weight = interpolate(V, lambda x, y: x), interpolate(V, lambda x, y: y)
    assert evaluate(V, forms.source_load(V, 2)) == near(3)
    assert evaluate(V, forms.flux_load(V, 2, ufl.ds)) == near(12)
    assert evaluate(V, forms.lift_load(forms.stiffness(V), lift)) == near(-1)
    assert evaluate(V, forms.target_load(V, 2, lift)) == near(13 / 6)
    assert evaluate(V, forms.target_load(V, 2, lift, weight)) == near(4 / 3)
    assert evaluate(V, forms.squared_misfit(lift, 2)) == near(7 / 3)
    assert evaluate(V, forms.squared_misfit(lift, 2, weight)) == near(7 / 6)


@pytest.mark.parametrize(
    ("arguments", "integrals", "assembled"),
    [
        (
            [0.25],
            near([0.5, 0.5, 1]),
            near([1.25, 2, 1.666667, 1.082959]),
        ),
        (
            [0.25, 0.5, 0.2, -0.7, 1.5],
            near([0.4, 0.375, 0.5625]),
            near([0.4307223, 0.5418927, 0.3480807, 0.31875]),
        ),
    ],
    ids=["free", "bounded and sparse"],
)
def test_the_control_law(V, arguments, integrals, assembled):
    law, tau = forms.ControlLaw(*arguments), interpolate(V, lambda x, y: 2 * x + y / 2 - 1)
    given = [law.beta, law.region, law.sparsity, law.lower, law.upper]
    assert given[: len(arguments)] == arguments

    dx = ufl.dx(domain=V.mesh, degree=3)
    pointwise = (law.unclipped, law.control, law.is_free)
    assert [evaluate(V, method(tau) * dx) for method in pointwise] == integrals
    whole = (law.load, law.free_mass, law.squared_norm, law.l1_norm)
    assert [evaluate(V, method(tau)) for method in whole] == assembled
