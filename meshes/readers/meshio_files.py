"""Read mesh files with meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.readers.elements import Block, Elements, Shape
from bsrcontrol.meshes.readers.text import decode_text

FORMATS = {
    ".msh": "gmsh",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".inp": "abaqus",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}

_SHAPES = {
    "line": Shape.interval,
    "curve": Shape.interval,
    "triangle": Shape.triangle,
    "quad": Shape.quadrilateral,
    "quadrilateral": Shape.quadrilateral,
    "tetra": Shape.tetrahedron,
    "tetrahedron": Shape.tetrahedron,
    "pyramid": Shape.pyramid,
    "wedge": Shape.prism,
    "hexahedron": Shape.hexahedron,
}
_ORDERS = {
    Shape.triangle: {3: 1, 6: 2, 7: 2, 10: 3, 15: 4},
    Shape.quadrilateral: {4: 1, 8: 2, 9: 2, 16: 3, 25: 4},
}
# Integer cell data under these names are tags, in order of preference.
_TAG_NAMES = ("gmsh:physical", "tag", "material", "marker", "region", "entityids", "attribute")


def load(path: Path, with_tags: bool = False) -> Any:
    """Read a file into a `meshio.Mesh`, on request with the tagged entities of an XDMF file."""
    import meshio  # slow to import

    from bsrcontrol.meshes.readers.abaqus import flatten_input
    from bsrcontrol.meshes.readers.xdmf import read_tagged_xdmf, read_xdmf

    kind = FORMATS[path.suffix.lower()]
    # meshio.read prints and exits on some faults, so call the format's own reader.
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if kind == "xdmf":
                return read_tagged_xdmf(path) if with_tags else read_xdmf(path)
            data = path.read_bytes()
            if kind == "abaqus":
                data = flatten_input(path).encode()
            elif kind != "gmsh" and not re.search(rb'\nBINARY|encoding="raw"', data):
                data = re.sub(r"\A\s*(<\?xml.*?\?>\s*)?", "", decode_text(data)).encode() + b"\n"
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, "mesh" + path.suffix)
                copy.write_bytes(data)
                return getattr(meshio, kind).read(str(copy))
        except MeshError:
            raise
        except Exception as error:  # a damaged file can raise anything
            detail = f" ({error})" if str(error) else ""
            raise MeshError(f"not a complete {kind} file with unstructured cells{detail}") from None


def read_with_meshio(path: Path) -> Elements:
    """Read the elements and tags of a VTK, VTU, XDMF, Abaqus or Gmsh file."""
    return elements_of(load(path, with_tags=True))


def elements_of(mesh: Any) -> Elements:
    """Convert a `meshio.Mesh`."""
    points = np.asarray(mesh.points, float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise MeshError("the file has no points in two or three dimensions")
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,)
    }
    sets = {name: s for name, s in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    tags = _tags(mesh)

    blocks, count = [], 0
    for index, block in enumerate(_blocks(mesh)):
        count += len(mesh.cells[index])
        if block is None:
            continue
        shape, nodes, order = block
        labels = np.arange(count - len(nodes), count) + 1
        whole = Block(shape, nodes, labels, (), order)
        blocks.append(whole)

        members = {}
        if tags is not None:
            values = np.unique(tags[index])
            members = {int(tag): tags[index] == tag for tag in values[~np.isnan(values)]}
            members.pop(0 if "gmsh:physical" in mesh.cell_data else -1, None)  # "in no group"
        for number, (name, rows) in enumerate(sets.items(), start=1):
            if index < len(rows) and rows[index] is not None and len(rows[index]):
                tag = int(mesh.field_data.get(name, [number])[0])
                members[tag], names[whole.dim, tag] = np.asarray(rows[index], int), name
        blocks += [Block(shape, nodes[m], labels[m], (t,), order) for t, m in members.items()]
    return Elements(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), blocks, names)


def _blocks(mesh: Any) -> Iterator[tuple[Shape, np.ndarray, int] | None]:
    for cells in mesh.cells:
        name, nodes = cells.type.lower().removeprefix("vtk_lagrange_"), np.array(cells.data, int)
        name = name.rstrip("0123456789")
        if name == "vertex" or not len(nodes):
            yield None
            continue
        if name == "pixel":
            name, nodes = "quad", nodes[:, [0, 1, 3, 2]]
        if name == "polygon":
            name = {3: "triangle", 4: "quad"}.get(nodes.shape[1], name)
        if name not in _SHAPES:
            raise MeshError(f"cells of type {cells.type} are not supported")
        shape = _SHAPES[name]
        order = _ORDERS.get(shape, {}).get(nodes.shape[1], 1 + cells.type[-1].isdigit())
        if cells.type == "VTK_LAGRANGE_QUADRILATERAL":  # its last two edges run the other way
            for edge in (2, 3):
                inner = slice(4 + edge * (order - 1), 4 + (edge + 1) * (order - 1))
                nodes[:, inner] = nodes[:, inner][:, ::-1]
        yield shape, nodes, order


def _tags(mesh: Any) -> list[np.ndarray] | None:
    for wanted in _TAG_NAMES:
        for name, blocks in mesh.cell_data.items():
            values = [np.ravel(block) for block in blocks]
            whole = all(np.array_equal(v, np.rint(v), equal_nan=True) for v in values)
            if (
                wanted in name.lower()
                and name != "facet_tags"  # in our own results, a picture of the sides' tags
                and whole
                and list(map(len, values)) == list(map(len, mesh.cells))
            ):
                return values
    return None
