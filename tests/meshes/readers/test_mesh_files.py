"""Mesh and CAD files, written by Gmsh, meshio and DOLFINx as users would."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest

from bsrcontrol import ControlProblem, MeshError, MeshHierarchy, Neumann, create_domain, solve

from support import JUMP, ROOT, difference, gmsh, integrate, needs_gmsh

PUBLIC = ROOT.parent / "shared" / "meshes" / "public"
PLATE_AREA = 2 - np.pi * 0.3**2
PLATE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.7, 0.5, 0, 0.3};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
Physical Surface("steel <&> Ü", 7) = {1};
Physical Curve("hole", 3) = Curve In BoundingBox{0.3, 0.1, -1, 1.1, 0.9, 1};
"""


def save_plate(path, dim=2, **options):
    """Mesh the plate with Gmsh's own options, and save it."""
    (script := path.with_name("plate.geo")).write_text(PLATE, "utf-8")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(script))
        for name, value in ({"RecombineAll": 1, "MeshSizeMax": 0.15} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def grid(nx=3, ny=2):
    """Unit cells, counter-clockwise."""
    numbers = np.arange((nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1)
    corners = [numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]]
    y, x = np.indices(numbers.shape, float).reshape(2, -1)
    return np.column_stack([x, y, 0 * x]), np.stack(corners, -1).reshape(-1, 4)


def save(path, points, cells, **data):
    blocks = cells if isinstance(cells, list) else [("quad", cells)]
    meshio.Mesh(points, blocks, **data).write(path)
    return path


def volume(path, refinements=1, **how):
    return integrate(1.0, MeshHierarchy(create_domain(path, **how), refinements).finest)


def cost(path, refinements=2, **data):
    hierarchy = MeshHierarchy(create_domain(path), refinements)
    return solve(ControlProblem(hierarchy, "x + y^2", 1e-3, **data)).cost


@needs_gmsh
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"MshFileVersion": 1}),
        ("a.msh", {"MshFileVersion": 2.2, "Binary": 1}),
        ("a.msh", {"MshFileVersion": 4.0}),
        ("a.msh", {"MshFileVersion": 4.1, "Binary": 1}),
        ("a.msh", {"MshFileVersion": 4.1, "SaveAll": 1}),
        ("a.vtk", {}),
        ("a.inp", {}),
    ],
)
def test_every_format_of_gmsh_gives_the_same_solution(folder, name, options):
    reference = save_plate(folder / "reference.msh", MshFileVersion=2.2)
    assert cost(save_plate(folder / name, **options)) == pytest.approx(cost(reference), rel=1e-7)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".inp"])
def test_the_formats_of_meshio(folder, suffix):
    assert volume(save(folder / f"a{suffix}", *grid())) == pytest.approx(6)


def test_a_mesh_with_tags_from_dolfinx(folder):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4, dolfinx.mesh.CellType.quadrilateral)
    top = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[1] > 0.99)
    with dolfinx.io.XDMFFile(mesh.comm, folder / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, top, 0), mesh.geometry)
    expected = cost("square", conditions=[Neumann("top")])
    assert cost(folder / "a.xdmf", conditions=[Neumann(0)]) == pytest.approx(expected)


@needs_gmsh
@pytest.mark.parametrize("name", ["a.geo", "a.step", "a.brep", "a.msh"])
def test_refinement_follows_the_true_boundary(folder, name):
    if name == "a.geo":
        (folder / name).write_text(PLATE, "utf-8")
    else:
        save_plate(folder / name, ElementOrder=2, MeshSizeMax=0.1)
    domain = create_domain(folder / name)
    coarse, fine = (integrate(1.0, MeshHierarchy(domain, k).finest) - PLATE_AREA for k in (0, 3))
    assert coarse / fine == pytest.approx(64, rel=0.2)


@needs_gmsh
def test_the_size_of_cad_cells(folder):
    (folder / "a.geo").write_text(PLATE, "utf-8")
    cells = create_domain(folder / "a.geo", size=0.05).mesh.topology.index_map(2).size_global
    assert cells == pytest.approx(PLATE_AREA / 0.05**2, rel=0.3)


def test_a_deeply_curved_side_never_inverts_a_cell(folder):
    points = [(0, 0), (1, 0), (1, 0.1), (0, 0.1), (0.5, 0.3), (1, 0.05), (0.5, 0.1), (0, 0.05)]
    path = save(folder / "a.vtu", np.pad(points, ((0, 0), (0, 1))), [("quad8", [range(8)])])
    mesh = MeshHierarchy(create_domain(path), 4).finest
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][:, [0, 1, 3, 2]]]
    edges = np.roll(x, -1, axis=1) - x
    assert (np.cross(edges, np.roll(edges, -1, axis=1))[..., 2] > 0).all()


@needs_gmsh
def test_names_and_tags_survive_splitting_and_reach_the_output(folder, command):
    save_plate(folder / "a.msh", RecombineAll=0)
    status, _, log = command(
        "solve", "--mesh", "a.msh", "--refine", 1, "--target", 1, "--dirichlet", "hole", 5
    )
    assert status == 0
    assert "split the triangle mesh" in log
    result = meshio.read(folder / "results" / "solution.xdmf")
    assert {name: list(value) for name, value in result.field_data.items()} == {
        "steel <&> Ü": [7, 2],
        "hole": [3, 1],
    }
    assert (result.cell_data["cell_tags"][0] == 7).all()
    state = result.point_data["state"].ravel()
    on_hole = np.hypot(*(result.points[:, :2] - [0.7, 0.5]).T) < 0.3 + 1e-9
    assert ((state == 5) == on_hole).all()
    touches = on_hole[result.cells[0].data].sum(axis=1) == 2
    assert ((result.cell_data["facet_tags"][0].ravel() == 3) == touches).all()


def test_untidy_meshes_give_the_tidy_solution(folder):
    points, cells = grid()
    expected = cost(save(folder / "tidy.vtu", points, cells))
    cells[::2] = cells[::2, ::-1]
    points = np.vstack([[(9, 9, 9)], points + np.array([0, 0, 2.5])])
    assert cost(save(folder / "untidy.vtu", points, cells + 1)) == pytest.approx(expected)


def test_components_and_slits_are_boundaries(folder):
    points, cells = grid()
    both = np.vstack([cells, cells + len(points)])
    for gap in (0, 1):
        moved = points + np.array([0, 2 + gap, 0])
        apart = cost(save(folder / "a.vtu", points, cells))
        apart += cost(save(folder / "b.vtu", moved, cells))
        together = cost(save(folder / "c.vtu", np.vstack([points, moved]), both))
        assert together == pytest.approx(apart)


def test_mixed_cells_are_split(folder):
    points, cells = grid()
    triangles = np.vstack([cells[:2, :3], cells[:2, [0, 2, 3]]])
    path = save(folder / "a.vtu", points, [("triangle", triangles), ("quad", cells[2:])])
    tidy = save(folder / "b.vtu", points, cells)
    assert cost(path, 4) == pytest.approx(cost(tidy, 5), rel=1e-3)


def test_tetrahedra_are_split(folder):
    cube = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    path = save(folder / "a.vtu", cube.geometry.x, [("tetra", cube.geometry.dofmaps[0])])
    assert volume(path) == pytest.approx(1)
    assert cost(path, 2) == pytest.approx(cost("cube", 2), rel=1e-2)


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        ((0.3, 0.3, 0), r"cell 1 at \(0.325, 0.325\) is non-convex"),
        ((1, 0, 0), r"cell 1 at \(0.5, 0.25\) is degenerate"),
        ((1, 1, 0.5), "not in a plane"),
        ((np.nan, 1, 0), "not finite"),
    ],
)
def test_bad_cells_are_refused_with_their_position(folder, position, cause):
    points, cells = grid()
    points[5] = position
    with pytest.raises(MeshError, match=cause):
        create_domain(save(folder / "a.vtu", points, cells))


def test_an_inverted_cell_is_refused(folder):
    points, cells = grid(3, 1)
    points[[2, 6], 0] = 0.5
    with pytest.raises(MeshError, match=r"cell 2 at \(0.75, 0.5\) is inverted"):
        create_domain(save(folder / "a.vtu", points, cells))


def test_a_hanging_vertex_is_refused(folder):
    points, cells = grid(1, 2)
    points = np.vstack([points, [(3, 0, 0), (3, 2, 0)]])
    with pytest.raises(MeshError, match=r"cell 3 at \(2, 1\) has a hanging vertex at \(1, 1\)"):
        create_domain(save(folder / "a.vtu", points, np.vstack([cells, (1, 6, 7, 5)])))


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.vtk", "a.xdmf"])
def test_truncated_files_are_refused(folder, name):
    whole = ROOT / "examples" / "plate.msh" if name == "a.msh" else save(folder / name, *grid(9, 9))
    data = whole.read_bytes()
    (folder / name).write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(MeshError, match=name):
        create_domain(folder / name)


@pytest.mark.parametrize("name", ["a.geo", "including.geo", "a.msh"])
@pytest.mark.parametrize("call", ["SystemCall", "System", "NonBlockingSystemCall"])
def test_a_geometry_never_runs_a_program(folder, name, call):
    script = PLATE + f'{call} "touch {folder}/ran";\n'
    for file in ("a.geo", "a.msh"):
        (folder / file).write_text(script, "utf-8")
    (folder / "including.geo").write_text('Include "a.geo";')
    with pytest.raises(MeshError, match=r"is not allowed|not a Gmsh mesh"):
        create_domain(folder / name)
    assert not (folder / "ran").exists()


@needs_gmsh
def test_a_geometry_writes_no_file(folder):
    script = PLATE + f'Mesh 2;\nSave "{folder}/saved.msh";\nPrintf("a") > "{folder}/printed";\n'
    (folder / "a.geo").write_text(script, "utf-8")
    assert volume(folder / "a.geo") == pytest.approx(PLATE_AREA, rel=1e-2)
    assert [path.name for path in folder.iterdir()] == ["a.geo"]


@needs_gmsh
@pytest.mark.parametrize(
    "path", sorted(set(PUBLIC.glob("*")) - set(PUBLIC.glob("*.tsv"))), ids=lambda path: path.name
)
def test_public_meshes_agree_with_direct(path):
    hierarchy = MeshHierarchy(create_domain(path), 2)
    problem = ControlProblem(hierarchy, JUMP, 1e-4, "target")
    assert difference(solve(problem), solve(problem, "direct")) < 1e-4
