"""Create a domain from a built-in name or a file."""

import difflib
from pathlib import Path

from mpi4py import MPI

from bsrcontrol.meshes.builtin import BUILT_IN
from bsrcontrol.meshes.domain import CoarseMesh, Domain
from bsrcontrol.meshes.errors import MeshError, on_root
from bsrcontrol.meshes.readers.cad import CAD_SUFFIXES, mesh_geometry
from bsrcontrol.meshes.readers.cleaning import clean_mesh
from bsrcontrol.meshes.readers.gmsh_files import read_msh
from bsrcontrol.meshes.readers.meshio_files import FORMATS, read_with_meshio


def create_domain(
    source: str | Path, comm: MPI.Comm = MPI.COMM_WORLD, *, size: float | None = None
) -> Domain:
    """Build or read a coarse mesh, and distribute it.

    Args:
        source: `square`, `l-shape`, `disk`, `annulus`, `cube`, or a mesh or CAD file.
        comm: The ranks that share the mesh.
        size: The cell size with which a CAD file is meshed.
    """
    return on_root(comm, lambda: _load(source, size)).distribute(comm, str(source))


def _load(source: str | Path, size: float | None) -> CoarseMesh:
    path = Path(source)
    suffix = path.suffix.lower()
    try:
        if size is not None and suffix not in CAD_SUFFIXES:
            raise MeshError("a cell size applies to CAD files only; refine this mesh instead")
        if isinstance(source, str) and source.lower() in BUILT_IN:
            return BUILT_IN[source.lower()]()
        if not path.is_file():
            close = difflib.get_close_matches(str(source).lower(), BUILT_IN, 1)
            hint = f"did you mean {close[0]}?" if close else f"built in are {', '.join(BUILT_IN)}"
            raise MeshError(f"no such file or built-in mesh; {hint}")
        if path.stat().st_size == 0:
            raise MeshError("the file is empty")
        if suffix in CAD_SUFFIXES:
            return mesh_geometry(path, size)
        if suffix in (".msh", ".msh1", ".msh2", ".msh4", ".gmsh"):
            return clean_mesh(read_msh(path))
        if suffix in FORMATS:
            return clean_mesh(read_with_meshio(path))
        raise MeshError(f"unknown kind of file; known are {' '.join([*FORMATS, *CAD_SUFFIXES])}")
    except MeshError as error:
        raise MeshError(f"{source}: {error}") from None
    except OSError as error:
        raise MeshError(f"{source}: {error.strerror}") from None
