"""Mesh a geometry into quadrilaterals with Gmsh."""

import contextlib
import math
import re
import shutil
import tempfile
from pathlib import Path

from bsrcontrol.meshes.domain import CoarseMesh
from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.readers.cleaning import clean_mesh
from bsrcontrol.meshes.readers.elements import Elements, Shape
from bsrcontrol.meshes.readers.geo import SHAPE_SUFFIXES, safe_script
from bsrcontrol.meshes.readers.gmsh_files import run_gmsh
from bsrcontrol.meshes.reference import corner_sines

CAD_SUFFIXES = (".geo", *SHAPE_SUFFIXES)
TIMEOUT = 300.0
# A recombined cell with a flatter corner would degenerate as it follows a curved boundary.
MIN_SINE = 0.25
_SETS_SIZES = re.compile(rb"\bPoint\b|Size|Length|Transfinite")


def mesh_geometry(path: Path, size: float | None, keep: bool = False) -> CoarseMesh:
    """Recombine triangles into quadrilaterals, or split them where that gives poor cells."""
    if size is not None and not 0 < size < math.inf:
        raise MeshError(f"the cell size must be positive and finite, not {size}")
    with tempfile.TemporaryDirectory() as folder:
        copy = copy_geometry(path, Path(folder))
        own_sizes = copy.suffix == ".geo" and bool(_SETS_SIZES.search(copy.read_bytes()))
        with contextlib.suppress(_PoorCells):
            elements = run_gmsh(copy, TIMEOUT, size=size, recombine=True, own_sizes=own_sizes)
            return clean_mesh(_well_shaped(elements))
        return clean_mesh(run_gmsh(copy, TIMEOUT, size=size, recombine=False, own_sizes=own_sizes))


def copy_geometry(path: Path, folder: Path) -> Path:
    """Put into `folder` all that Gmsh may read of a geometry, and return the file to open."""
    copy = folder / f"geometry{path.suffix.lower()}"
    if copy.suffix != ".geo":
        return shutil.copyfile(path, copy)
    script = safe_script(path)
    copy.write_bytes(script.text.encode())
    for shape, name in script.shapes.items():
        shutil.copyfile(shape, folder / name)
    return copy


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
