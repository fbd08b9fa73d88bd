"""The ways of giving a vector."""

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import pytest
import ufl

from bsrcontrol import ControlProblem, InputError

from support import COMM, refined


def assert_rotates(given, end_time=None):
    hierarchy = refined("square", 1)
    velocity = ControlProblem(hierarchy, velocity=given, end_time=end_time).velocity
    assert velocity.is_transient == bool(end_time)
    level = hierarchy.levels[-1]
    values = [field.at_vertices(level) for field in velocity.at(1).fields]
    assert np.allclose(values, [-level.points[:, 1], level.points[:, 0]])


@pytest.mark.parametrize(
    "given",
    [
        ["-y", "x", 0],
        "(-y, x)",
        "-y x",
        "rest=(-y, x)",
        {"rest": ["-y", "x"]},
        [{"rest": "-y"}, "x"],
        lambda x: (-x[1], x[0]),
        lambda x: np.array([-x[1], x[0], x[2]]),
    ],
)
def test_steady_forms(given):
    assert_rotates(given)


@pytest.mark.parametrize(
    "given", [["-y*t", "x"], "rest=(-y*t, x)", lambda x, t: t * np.array([-x[1], x[0]])]
)
def test_transient_forms(given):
    assert_rotates(given, end_time=2)


@pytest.mark.parallel
def test_vectors_of_another_mesh():
    mesh = dolfinx.mesh.create_unit_square(COMM, 3, 2)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 2, (2,))))
    function.interpolate(lambda x: np.array([-x[1], x[0]]))
    x = ufl.SpatialCoordinate(mesh)
    assert_rotates(function)
    assert_rotates(ufl.as_vector([-x[1], x[0], 0]))


@pytest.mark.parametrize(
    "names",
    [
        "vx,vy,vz",
        "u,v,w",
        "U [m/s],V [m/s],p",
        "Velocity:0,Velocity:1,Velocity:2",
        "U_0,U_1,T",
        "x-velocity,y-velocity,pressure",
        "Velocity[i] (m/s),Velocity[j] (m/s),k",
        "Velocity u,Velocity v,p",
        "flow_x,flow_y,p",
    ],
)
def test_columns(folder, names):
    rows = [f"{-y},{x},0,{x},{y}" for x in (0, 1) for y in (0, 1)]
    (folder / "a.csv").write_text("\n".join([f"{names},Points:0,Points:1", *rows]))
    assert_rotates(folder / "a.csv")


def test_columns_in_time(folder):
    rows = [f"{t},{x},{y},{-y * t},{x * t},0,0" for t in (0, 2) for x in (0, 1) for y in (0, 1)]
    (folder / "a.csv").write_text("\n".join(["t,x,y,air_x,air_y,gx,gy", *rows]))
    assert_rotates(f"{folder}/a.csv:air", end_time=2)
    with pytest.raises(InputError, match="vectors air, g: write FILE:NAME"):
        assert_rotates(folder / "a.csv", end_time=2)


@pytest.mark.parametrize(
    "given", [1, "x + y", "0,5", [1, 0, 1], {"rest": 2}, lambda x: x[0], "a.png"]
)
def test_what_is_no_vector(given):
    with pytest.raises(InputError, match=r"components|shape \(2, n\)|each axis"):
        assert_rotates(given)
