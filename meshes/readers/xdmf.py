"""Read XDMF files of several grids, such as DOLFINx writes and meshio refuses."""

import importlib
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from xml.etree import ElementTree

import meshio
import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.readers.text import decode_text

_CELL_TYPES = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}
TAGS = "xdmf:tags"


def read_xdmf(path: Path) -> meshio.Mesh:
    """Merge all grids on the first geometry. Of a time series, the last step is kept."""
    root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml.*?\?>", "", decode_text(path.read_bytes())))
    grids = [grid for grid in root.iter("Grid") if grid.find("Grid") is None]
    items = root.findall(".//Geometry/DataItem")
    mesh = meshio.Mesh(_read(items[0], path), _cells(root.findall(".//Topology")[0], path))
    own = root.findall(".//Topology/DataItem")[0].text
    sizes = np.cumsum([len(block) for block in mesh.cells])[:-1]

    mesh.steps = len({time.get("Value") for time in root.iter("Time")})
    for names in root.findall(".//Information[@Name='Information']"):
        for entry in ElementTree.fromstring(names.text or "<main/>"):
            mesh.field_data[entry.attrib["key"]] = [int(entry.text or 0), int(entry.attrib["dim"])]

    for grid in grids:
        topology = grid.find("Topology")
        for attribute in grid.findall("Attribute"):
            name, values = attribute.attrib["Name"], _read(attribute[0], path)
            if topology is not None and topology[0].text != own:
                # DOLFINx's mesh tags: some cells or facets, each with a value.
                if attribute.get("Center") == "Cell" and grid.find("Geometry") is None:
                    mesh.info = [*(mesh.info or []), (_cells(topology, path), values.ravel())]
            elif attribute.get("Center", "Node") == "Node":
                mesh.point_data[name] = values
            elif attribute.get("Center") == "Cell":
                mesh.cell_data[name] = np.split(values, sizes)
    return mesh


def read_tagged_xdmf(path: Path) -> meshio.Mesh:
    """The same, with the tagged entities of further grids appended as cells."""
    mesh = read_xdmf(path)
    if mesh.info:
        mesh.cell_data = {TAGS: [np.full(len(block), np.nan) for block in mesh.cells]}
        for (block,), values in mesh.info:
            mesh.cells.append(block)
            mesh.cell_data[TAGS].append(values)
    return mesh


def _cells(topology: ElementTree.Element, path: Path) -> list[meshio.CellBlock]:
    kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    nodes = _read(topology[0], path).astype(np.int64)
    if kind == "mixed":
        return translate_mixed_cells(nodes.ravel())
    if nodes.ndim == 1:
        nodes = nodes.reshape(
            int(topology.get("NumberOfElements") or topology.attrib["Dimensions"]), -1
        )
    return [meshio.CellBlock(_CELL_TYPES[kind], nodes)]


def _import_h5py() -> ModuleType:
    """Bind h5py to its own HDF5: dolfinx.fem.petsc can make another one visible to all."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def _read(item: ElementTree.Element, path: Path) -> np.ndarray:
    shape, text = [int(n) for n in item.attrib["Dimensions"].split()], (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), float).reshape(shape)
    name, _, dataset = text.rpartition(":")
    if not (path.parent / name).is_file():
        raise MeshError(f"its data file {name} is missing")
    with _import_h5py().File(path.parent / name, "r") as file:
        return file[dataset][()].reshape(shape)
