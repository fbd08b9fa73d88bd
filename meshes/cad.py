"""Mesh a geometry into quadrilaterals with Gmsh."""

import contextlib
import math
import re
import tempfile
from pathlib import Path

from bsrcontrol.meshes.cleaning import clean_mesh
from bsrcontrol.meshes.domain import CoarseMesh
from bsrcontrol.meshes.elements import Elements, Shape
from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.geo import SHAPE_SUFFIXES, safe_script
from bsrcontrol.meshes.gmsh_files import run_gmsh
from bsrcontrol.meshes.reference import corner_sines

CAD_SUFFIXES = (".geo", *SHAPE_SUFFIXES)
TIMEOUT = 300.0
# A recombined cell with a flatter corner would degenerate as it follows a curved boundary.
MIN_SINE = 0.25


def mesh_geometry(path: Path, size: float | None) -> CoarseMesh:
    """Recombine triangles into quadrilaterals, or split them where that gives poor cells."""
    if size is not None and not 0 < size < math.inf:
        raise MeshError(f"the cell size must be positive and finite, not {size}")
    script = safe_script(path) if path.suffix.lower() == ".geo" else None
    own_sizes = script is not None and bool(re.search(r"\bPoint\b|Size|Length|Transfinite", script))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "geometry" + path.suffix.lower())
        copy.write_bytes(path.read_bytes() if script is None else script.encode())
        with contextlib.suppress(_PoorCells):
            elements = run_gmsh(copy, TIMEOUT, size=size, recombine=True, own_sizes=own_sizes)
            return clean_mesh(_well_shaped(elements))
        return clean_mesh(run_gmsh(copy, TIMEOUT, size=size, recombine=False, own_sizes=own_sizes))


class _PoorCells(Exception):
    pass


def _well_shaped(elements: Elements) -> Elements:
    if all(block.dim < 3 for block in elements.blocks):
        for block in elements.blocks:
            if block.shape == Shape.quadrilateral:
                sines = corner_sines(elements.points[block.corners, :2])
                if not ((sines > MIN_SINE).all(axis=1) | (sines < -MIN_SINE).all(axis=1)).all():
                    raise _PoorCells
    return elements
