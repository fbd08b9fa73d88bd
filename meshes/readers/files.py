"""Create a domain from a built-in name or a file."""

import difflib
import logging
from dataclasses import replace
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np

from bsrcontrol.errors import spell_options
from bsrcontrol.meshes.builtin import BUILT_IN, SIZED, build, is_built_in
from bsrcontrol.meshes.domain import CoarseMesh, Domain, LengthUnit, distribute_from_root
from bsrcontrol.meshes.errors import MeshError, on_root
from bsrcontrol.meshes.readers.units import choose_unit

logger = logging.getLogger(__name__)


def create_domain(
    source: str | Path,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    size: float | None = None,
    cells: str = "split",
    tag_field: str | None = None,
    facet_tags: str | Path | None = None,
    mesh_unit: str | None = None,
) -> Domain:
    """Build or read a coarse mesh, and distribute it.

    Args:
        source: `square`, `l-shape`, `disk`, `annulus`, `cube`, a size such as `rectangle:2x1`
            or `box:2x1x1`, or a mesh or CAD file.
        comm: The ranks that share the mesh.
        size: The cell size with which a CAD file is meshed.
        cells: "split" triangles and tetrahedra into Q1 cells, or "keep" them for P1.
        tag_field: The cell field that holds the tags, in a file that has several.
        facet_tags: An XDMF file with the facet tags of a mesh file, as `FILE` or `FILE:NAME`.
        mesh_unit: The unit of the source's lengths, such as "mm" or "in", or "file" for the one
            that a STEP or IGES file states. The domain and `size` are then in metres.
    """
    if cells not in ("split", "keep"):
        raise MeshError(f"cells must be split or keep, not {cells!r}")
    load = cache(lambda: _load(source, size, cells == "keep", tag_field, facet_tags, mesh_unit))
    domain = distribute_from_root(comm, lambda: load()[0], str(source))
    return replace(domain, unit=on_root(comm, lambda: load()[1]))


def _load(
    source: str | Path,
    size: float | None,
    keep: bool,
    tag_field: str | None,
    facet_tags: str | Path | None,
    mesh_unit: str | None,
) -> tuple[CoarseMesh, LengthUnit | None]:
    is_plain = size is None and tag_field is None and facet_tags is None
    try:
        if isinstance(source, str) and is_built_in(source) and is_plain:
            unit, scale = choose_unit(mesh_unit, [], Path(source))
            return build(source).scaled(scale), unit
        # The readers take longer to import than a built-in mesh takes to solve on.
        from bsrcontrol.meshes.readers.cad.meshing import CAD_SUFFIXES, mesh_geometry
        from bsrcontrol.meshes.readers.cad.shape_files import stated_units
        from bsrcontrol.meshes.readers.coarse.cleaning import clean_mesh
        from bsrcontrol.meshes.readers.facet_tags import with_facet_tags
        from bsrcontrol.meshes.readers.foreign import refuse_foreign
        from bsrcontrol.meshes.readers.formats import FORMATS, read_elements, suffix_of

        suffix = suffix_of(path := Path(source))
        refuse_foreign(path)
        if size is not None and suffix not in CAD_SUFFIXES:
            raise MeshError("a cell size applies to CAD files only; refine this mesh instead")
        if tag_field is not None and suffix not in FORMATS:
            raise MeshError("a tag field applies to mesh files only")
        if facet_tags is not None and suffix not in FORMATS:
            raise MeshError("--facet-tags applies to mesh files only")
        if not path.is_file():
            close = difflib.get_close_matches(str(source).lower(), BUILT_IN, 1)
            hint = (
                f"did you mean {close[0]}?"
                if close
                else f"built in are {', '.join([*BUILT_IN, *SIZED])}"
            )
            raise MeshError(f"no such file or built-in mesh; {hint}")
        if path.stat().st_size == 0:
            raise MeshError("the file is empty")
        unit, scale = choose_unit(mesh_unit, stated_units(path), path)
        if suffix in CAD_SUFFIXES:
            mesh = mesh_geometry(path, size, keep, scale).scaled(scale)
            if size is not None and scale < 1:
                _check_size(size, mesh)
            return mesh, unit
        if suffix in FORMATS:
            elements = read_elements(path, tag_field)
            if facet_tags is not None:
                elements = with_facet_tags(elements, facet_tags)
            return clean_mesh(elements, keep).scaled(scale), unit
        raise MeshError(f"unknown kind of file; known are {' '.join([*FORMATS, *CAD_SUFFIXES])}")
    except MeshError as error:
        raise MeshError(f"{source}: {error}") from None
    except OSError as error:
        raise MeshError(f"{source}: {error.strerror}") from None


def _check_size(size: float, mesh: CoarseMesh) -> None:
    """A size that was meant in the file's unit would give the coarsest mesh without a word."""
    if size > (extent := np.ptp(mesh.points, axis=0).max()):
        notice = f"--mesh-size is in metres, and {size:g} exceeds the whole body's {extent:.3g}"
        logger.warning("%s", spell_options(notice))
