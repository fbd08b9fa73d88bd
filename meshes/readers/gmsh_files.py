"""Read mesh files with Gmsh."""

import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.readers import gmsh_worker
from bsrcontrol.meshes.readers.elements import Arcs, Block, Elements, Shape
from bsrcontrol.meshes.readers.meshio_files import read_with_meshio
from bsrcontrol.meshes.readers.text import decode_text

_SHAPES = {
    "Line": Shape.interval,
    "Triangle": Shape.triangle,
    "Quadrilateral": Shape.quadrilateral,
    "Tetrahedron": Shape.tetrahedron,
    "Pyramid": Shape.pyramid,
    "Prism": Shape.prism,
    "Hexahedron": Shape.hexahedron,
}


class GmshUnavailable(MeshError):
    """The gmsh module cannot be loaded."""


def read_msh(path: Path) -> Elements:
    """Read any version of Gmsh's format; without the gmsh module, those that meshio knows."""
    data = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", data[:4096]):
        lines = (line.strip() for line in decode_text(data).split("\n"))
        data = "".join(f"{line}\n" for line in lines if line).encode()
    data = re.sub(rb"(?s)\A\$Comments.*?\$EndComments\s*", b"", data)
    # Gmsh would run any other content as a script.
    if not data.startswith((b"$MeshFormat", b"$NOD")):
        raise MeshError("not a Gmsh mesh: it does not begin with $MeshFormat")
    if not re.search(rb"\$(EndElements|ENDELM)", data):
        raise MeshError("the file is truncated: its list of elements has no end")
    # A copy, because Gmsh also runs a script named like the file with .opt added.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data)
        try:
            return run_gmsh(copy)
        except GmshUnavailable as missing:
            try:
                return read_with_meshio(copy)
            except MeshError as error:
                raise MeshError(f"{error}; Gmsh reads more files, but {missing}") from None


def run_gmsh(path: Path, timeout: float | None = None, **meshing: Any) -> Elements:
    """Open a file in Gmsh, mesh it if settings are given, and return its elements."""
    output = path.with_name("elements.npz")
    command = [sys.executable, "-P", gmsh_worker.__file__, path.name, output.name]
    try:
        run = subprocess.run(
            [*command, json.dumps(meshing)],
            cwd=path.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        raise MeshError(f"Gmsh did not finish within {timeout:g} s") from None
    reason = " ".join(run.stderr.split()[-60:]).replace(f"'{path.name}', ", "")
    if run.returncode == gmsh_worker.UNAVAILABLE:
        raise GmshUnavailable(f"the gmsh module does not load ({reason}); see docs/install.md")
    if run.returncode or not output.exists():
        raise MeshError(f"Gmsh cannot read it: {reason or 'the file is damaged'}")

    try:
        result = gmsh_worker.load_result(output)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise MeshError("Gmsh left no readable mesh") from None
    if not len(result["node_tags"]):
        raise MeshError("the file has no nodes")
    by_tag = np.argsort(result["node_tags"])

    def rows(node_tags: np.ndarray) -> np.ndarray:
        return by_tag[np.searchsorted(result["node_tags"][by_tag], node_tags)]

    blocks = [
        Block(_SHAPES[name], rows(nodes), labels, tuple(tags), order)
        for name, nodes, labels, tags, order in result["blocks"]
        if name in _SHAPES
    ]
    arcs = None
    if result["arcs"]:
        ends, points = result["arcs"]
        arcs = Arcs(rows(ends), points)
    names = {(dim, tag): name for dim, tag, name in result["names"]}
    return Elements(result["points"], blocks, names, arcs)
