"""Read a field that lives on the mesh of a file."""

import logging
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from bsrcontrol.errors import InputError, shorten, suggest
from bsrcontrol.meshes.readers.elements import Elements, Shape
from bsrcontrol.meshes.readers.meshio_files import elements_of, load
from bsrcontrol.meshes.readers.splitting import split_elements

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MeshField:
    """Cells of one shape, with a value for each point (degree 1) or each cell (degree 0)."""

    shape: Shape
    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray
    degree: int

    def distribute(self, comm: MPI.Comm) -> dolfinx.fem.Function:
        """The field as a function on its own mesh. Each rank must hold this same object."""
        element = basix.ufl.element("P", self.shape, 1, shape=self.points.shape[1:])
        mine = slice(None if comm.rank == 0 else 0)
        mesh = dolfinx.mesh.create_mesh(
            comm, self.cells[mine], ufl.Mesh(element), self.points[mine]
        )
        space = dolfinx.fem.functionspace(mesh, ("P", 1) if self.degree else ("DG", 0))
        if self.degree:
            rows = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
        else:
            rows = np.asarray(mesh.topology.original_cell_index)[:, None]
        function = dolfinx.fem.Function(space)
        function.x.array[space.dofmap.list] = self.values[rows]
        return function


def read_mesh_field(path: Path, name: str | None, dim: int) -> MeshField:
    """Read one scalar field. Cells of higher order are reduced to their corners."""
    mesh = load(path)
    name = _choose(name, [*mesh.point_data, *mesh.cell_data])
    if getattr(mesh, "steps", 1) > 1:
        logger.warning("%s has %d time steps; the last is used", path, mesh.steps)
    degree = int(name in mesh.point_data)
    values = np.asarray(mesh.point_data[name] if degree else np.concatenate(mesh.cell_data[name]))
    if values.size != (len(mesh.points) if degree else sum(map(len, mesh.cells))):
        raise InputError(f"{shorten(name)} is not a scalar field: it has the shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{shorten(name)} is not finite everywhere")

    mesh.cell_data, mesh.cell_sets = {}, {}
    elements = elements_of(mesh)
    if (own := max((block.dim for block in elements.blocks), default=0)) != dim:
        raise InputError(f"its cells have {own} dimensions, and those of the mesh have {dim}")
    # The values ride along as a further coordinate, which splitting interpolates.
    points = np.column_stack([elements.points[:, :dim], values.ravel()][: 1 + degree])
    elements = _of_one_shape(Elements(points, [b for b in elements.blocks if b.dim == dim]))
    cells = np.vstack([block.corners for block in elements.blocks])
    labels = np.concatenate([block.labels for block in elements.blocks])
    values = elements.points[:, dim] if degree else values.ravel()[labels - 1]
    points = np.ascontiguousarray(elements.points[:, :dim])
    return MeshField(elements.blocks[0].shape, points, cells, values, degree)


def _choose(name: str | None, known: list[str]) -> str:
    matches = [other for other in known if other == name] or [
        other for other in known if name is None or other.casefold() == name.casefold()
    ]
    if len(matches) == 1 or name in matches:
        return matches[0]
    if not known:
        raise InputError("it has no fields")
    if name is None:
        raise InputError(f"name one of its fields, as in FILE:FIELD; known are {', '.join(known)}")
    raise InputError(f"it has no field {shorten(name)}; {suggest(name, known)}")


def _of_one_shape(elements: Elements) -> Elements:
    shapes = {block.shape for block in elements.blocks}
    if Shape.pyramid in shapes:
        raise InputError("fields on pyramids are not supported")
    for block in elements.blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(elements.points):
            raise InputError("a cell refers to a point that the file does not have")
    return elements if len(shapes) == 1 and Shape.prism not in shapes else split_elements(elements)
