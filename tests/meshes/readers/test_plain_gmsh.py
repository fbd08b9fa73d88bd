"""The quick reader of Gmsh's files against Gmsh itself."""

import gmsh
import numpy as np
import pytest

from bsrcontrol.meshes.readers.gmsh.plain import read_plain
from bsrcontrol.meshes.readers.gmsh.process import run_gmsh


def write_mixed(path, has_groups=True, **options):
    """Prisms and hexahedra under tetrahedra and pyramids, with numbers that have gaps."""
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes, model = gmsh.model.occ, gmsh.model
        shapes.addDisk(0, 0, 0, 1, 1, tag=7)
        top = shapes.extrude([(2, 7)], 0, 0, 1, [2], recombine=True)[0]
        shapes.extrude([top], 0, 0, 1)
        shapes.synchronize()
        model.mesh.setRecombine(2, 7)
        if has_groups:
            model.addPhysicalGroup(3, [1, 2], 9, "Körper 1")
            model.addPhysicalGroup(3, [2], 4)
            model.addPhysicalGroup(2, [7], 9, "floor")
            model.addPhysicalGroup(0, [1], 2, "pin")
        given = {"RecombinationAlgorithm": 0, "MeshSizeMax": 0.6, "FirstNodeTag": 40} | options
        for name, value in given.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(3)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def assert_same(ours, theirs):
    assert (ours.names, ours.by_entity) == (theirs.names, theirs.by_entity)
    assert np.array_equal(ours.points, theirs.points)
    for own, other in zip(ours.blocks, theirs.blocks, strict=True):
        assert (own.shape, own.tags, own.order) == (other.shape, other.tags, other.order)
        assert np.array_equal(own.nodes, other.nodes) and np.array_equal(own.labels, other.labels)


@pytest.mark.parametrize("options", [{}, {"Binary": 1}, {"SaveAll": 1}, {"has_groups": False}])
def test_it_reads_what_gmsh_reads(tmp_path, options):
    path = write_mixed(tmp_path / "mesh.msh", **options)
    ours = read_plain(path.read_bytes())
    assert len({block.shape for block in ours.blocks if block.dim == 3}) == 4
    assert_same(ours, run_gmsh(path))


@pytest.mark.parametrize(
    "options", [{"ElementOrder": 2}, {"SaveParametric": 1}, {"MshFileVersion": 2.2}]
)
def test_other_files_are_left_to_gmsh(tmp_path, options):
    assert read_plain(write_mixed(tmp_path / "mesh.msh", **options).read_bytes()) is None


@pytest.mark.parametrize("binary", [0, 1])
def test_a_file_that_lacks_a_piece_is_left_to_gmsh(tmp_path, binary):
    data = write_mixed(tmp_path / "mesh.msh", Binary=binary).read_bytes()
    for start in np.random.default_rng(0).integers(len(data) - 80, size=200):
        assert read_plain(data[:start] + data[start + 80 :]) is None
