"""Geometries give the domain that their author drew, and curved cells keep their shape."""

import itertools
from pathlib import Path

import basix
import meshio
import numpy as np
import pytest

from bsrcontrol import MeshError, MeshHierarchy, create_domain
from bsrcontrol.meshes.placement import place_points

from support import gmsh, needs_gmsh

pytestmark = needs_gmsh

FILES = Path(__file__).with_name("cad")
OCC = 'SetFactory("OpenCASCADE");\n'
BALL = OCC + "Sphere(1) = {0, 0, 0, 1};\nMesh.MeshSizeMax = 0.6;\n"
BOX = OCC + "Box(1) = {0, 0, 0, 1, 1, 1};\n"


def draw(path, script, order=None):
    """Save a script, or what Gmsh makes of it."""
    (source := path.with_suffix(".geo")).write_text(script)
    if path != source:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.open(str(source))
            if order:
                gmsh.model.mesh.generate(3)
                gmsh.model.mesh.setOrder(order)
            gmsh.write(str(path))
        finally:
            gmsh.finalize()
    return path


def measure(domain, refinements=0):
    """The area or volume within the refined boundary, by the divergence theorem or Gauss's rule."""
    mesh, n = domain.mesh, 2**refinements
    dim, shape = mesh.topology.dim, mesh.basix_cell()
    if shape.name in ("quadrilateral", "hexahedron"):
        fine = MeshHierarchy(domain, refinements).finest.geometry
        points, weights = basix.make_quadrature(shape, 2)
        slopes = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(1, points)[
            1:, ..., 0
        ]
        jacobians = np.linalg.det(slopes.swapaxes(0, 1) @ fine.x[fine.dofmaps[0]][:, None, :, :dim])
        assert (jacobians > 0).all()
        return (jacobians @ weights).sum()
    # Kuhn's simplices fill the part of the cube where the coordinates descend.
    steps = [p for p in itertools.product(range(n + 1), repeat=dim) if list(p) == sorted(p)[::-1]]
    number = {p: k for k, p in enumerate(steps)}
    paths = [np.cumsum([[0] * dim, *e], 0) for e in itertools.permutations(np.eye(dim, dtype=int))]
    small = np.array(
        [[number.get(tuple(q), -1) for q in p + path] for p in steps for path in paths]
    )
    x = place_points(domain, -np.diff(steps, append=0) / n)[:, small[(small >= 0).all(axis=1)]]
    return abs(np.linalg.det(x[:, :, 1:] - x[:, :, :1])).sum() / (2 if dim == 2 else 6)


def boundary_measure(domain):
    """Of the kept simplices' sides that have one cell."""
    geometry, dim = domain.mesh.geometry, domain.mesh.topology.dim
    sides = np.sort(geometry.dofmaps[0][:, basix.topology(domain.mesh.basix_cell())[dim - 1]])
    sides, users = np.unique(sides.reshape(-1, dim), axis=0, return_counts=True)
    edges = np.diff(geometry.x[sides[users == 1]], axis=1)
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / (dim - 1)


@pytest.mark.parametrize(
    ("name", "expected", "tags"),
    [
        ("cad/geo_surface_outside_groups.geo", 3, [1]),
        ("cad/geo_scaling_factor.geo", 0.005, []),
        ("geo_guard/geo_text_annotation.geo", 1, []),
        ("cad/step_touching_solids.step", 1.36, [1, 2]),
        ("cad/step_shared_edge_faces.step", 4, [1, 2]),
        ("cad/step_touching_faces.step", 1.5, [1, 2]),
        ("cad/iges_box.igs", 1, [1]),
    ],
)
def test_files_give_the_drawn_domain(caplog, name, expected, tags):
    domain = create_domain(FILES.parent / name)
    assert measure(domain) == pytest.approx(expected)
    assert [group.tag for group in domain.cell_groups] == tags
    assert "slit" not in caplog.text
    assert ("left out Surface 2" in caplog.text) == ("outside" in name)


def test_save_all_keeps_what_is_in_no_group(folder):
    script = (FILES / "geo_surface_outside_groups.geo").read_text() + "Mesh.SaveAll = 1;\n"
    assert measure(create_domain(draw(folder / "a.geo", script))) == pytest.approx(4)


@pytest.mark.parametrize(
    ("name", "more", "volume", "area"),
    [
        ("a.step", "Box(2) = {1, .2, .2, 1, .5, .5};", 1.25, 8),
        ("a.igs", "Box(2) = {1, .2, .2, 1, .5, .5};", 1.25, 8),
        (
            "a.igs",
            "Box(2) = {.2, .2, .2, .5, .5, .5};"
            "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}",
            0.875,
            7.5,
        ),
    ],
)
def test_bodies_are_sewn_and_joined(folder, name, more, volume, area):
    domain = create_domain(draw(folder / name, f"{BOX}{more}\n"), cells="keep", size=0.5)
    assert (measure(domain), boundary_measure(domain)) == pytest.approx((volume, area))


def test_a_body_keeps_its_name(folder):
    path = draw(folder / "a.step", BOX)
    text = path.read_text()
    start = text.index("PRODUCT(")
    path.write_text(text[:start] + "PRODUCT('lid','lid'," + text[start:].split(",", 2)[2])
    assert [str(group) for group in create_domain(path, size=1).cell_groups] == ["1 (lid)"]


def test_a_part_of_a_shape_is_refused(folder):
    text = (FILES / "step_touching_solids.step").read_text()
    reference = "DATA;\n#9999 = DOCUMENT_FILE('lid.stp','',$,#9998,'',$);"
    for content, cause in [
        (text[:20000], "truncated"),
        (text.replace("DATA;", reference), "lid.stp"),
    ]:
        (folder / "a.step").write_text(content)
        with pytest.raises(MeshError, match=cause):
            create_domain(folder / "a.step")


@pytest.mark.parametrize("cells", ["keep", "split"])
@pytest.mark.parametrize("name", ["a.geo", "a.step", "a.msh", "a.vtk"])
def test_the_volume_of_a_ball_converges_at_second_order(folder, name, cells):
    if name in ("a.msh", "a.vtk"):
        path = draw(folder / name, BALL.replace("0.6", "0.35"), order=2)
    else:
        path = draw(folder / name, BALL)
    domain = create_domain(path, cells=cells, size=0.6 if name == "a.step" else None)
    errors = np.array([measure(domain, k) for k in range(3)]) - 4 * np.pi / 3
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.1)


def test_kept_triangles_follow_a_circle(folder):
    domain = create_domain(draw(folder / "a.geo", OCC + "Disk(1) = {0, 0, 0, 1};\n"), cells="keep")
    assert domain.mesh.topology.cell_name() == "triangle"
    assert (measure(domain) - np.pi) / (measure(domain, 3) - np.pi) == pytest.approx(64, rel=0.01)


@pytest.mark.parametrize("incomplete", [0, 1])
def test_quadratic_hexahedra_agree_in_both_node_orders(folder, incomplete):
    script = f"""{OCC}Rectangle(1) = {{1, 0, 0, 1, 1}};
        Transfinite Curve{{:}} = 2; Transfinite Surface{{1}}; Recombine Surface{{1}};
        Extrude{{{{0, 1, 0}}, {{0, 0, 0}}, Pi/2}}{{Surface{{1}}; Layers{{4}}; Recombine;}}
        Mesh.SecondOrderIncomplete = {incomplete};\n"""
    for name in ("a.msh", "a.vtk"):
        domain = create_domain(draw(folder / name, script, order=2))
        assert measure(domain, 3) == pytest.approx(0.75 * np.pi, rel=6e-4)


@pytest.mark.parametrize("cells", ["keep", "split"])
def test_a_deeply_curved_tetrahedron_is_flattened(folder, caplog, cells):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    points = np.vstack([corners, corners[[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]].mean(1)])
    points[4] = 0.5, 0.6, 0.6
    meshio.write_points_cells(folder / "a.vtu", points, [("tetra10", [range(10)])])
    assert 0 < measure(create_domain(folder / "a.vtu", cells=cells), 2) < 1 / 6
    assert "flattened" in caplog.text
