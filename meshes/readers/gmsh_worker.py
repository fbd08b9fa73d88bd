"""Run Gmsh in a process of its own: `gmsh_worker.py INPUT OUTPUT SETTINGS`.

Gmsh keeps global state that a user's program may be using, and can crash on a damaged file.
The process is confined to its working folder before it opens INPUT.
This script imports nothing of bsrcontrol, so that it starts quickly and without MPI.
"""

import json
import runpy
import sys
from pathlib import Path
from typing import Any

import numpy as np

UNAVAILABLE = 3
ARC_SAMPLES = 257
CELLS_PER_CIRCLE = 12
CELLS_ACROSS = 12


def generate_mesh(gmsh: Any, size: float | None, recombine: bool, own_sizes: bool) -> None:
    """Mesh the open geometry. Without `recombine`, make triangles of twice the size to split."""
    option, dim = gmsh.option, gmsh.model.getDimension()
    if dim < 2:
        raise ValueError("the geometry has no surface: close the outline and make a face of it")
    factor = 1 if recombine and dim == 2 else 2
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    extent = np.sort(box[1] - box[0])[3 - dim :]
    if size is not None:
        if (cells := np.prod(extent / size)) > 5e6:
            raise ValueError(f"a cell size of {size:g} gives about {cells:.0e} coarse cells")
        option.setNumber("Mesh.MeshSizeFromPoints", 0)
        option.setNumber("Mesh.MeshSizeMin", 0)
        option.setNumber("Mesh.MeshSizeMax", factor * size)
        gmsh.model.mesh.setSizeCallback(lambda *where: min(where[-1], factor * size))
    elif not own_sizes:
        option.setNumber("Mesh.MeshSizeMax", factor * extent[-1] / CELLS_ACROSS)
    if size is not None or not own_sizes:
        option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_PER_CIRCLE)
    option.setNumber("Mesh.RecombineAll", int(factor == 1))
    option.setNumber("Mesh.ElementOrder", 1)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dim)


def read_elements(gmsh: Any) -> dict[str, Any]:
    """The nodes, element blocks and physical names of the open model."""
    model = gmsh.model
    node_tags, coordinates, _ = model.mesh.getNodes()
    blocks = []
    for dim, entity in model.getEntities():
        tags = tuple(abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dim, entity))
        for kind, labels, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, order, count, _, _ = model.mesh.getElementProperties(kind)
            blocks.append((name.split()[0], nodes.reshape(-1, count), labels, tags, order))
    names = {group: model.getPhysicalName(*group) for group in model.getPhysicalGroups()}
    return {
        "node_tags": node_tags,
        "points": coordinates.reshape(-1, 3),
        "blocks": blocks,
        "names": [(*group, name) for group, name in names.items() if name],
    }


def sample_arcs(gmsh: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each mesh edge on a curve of the geometry: its two nodes, and points along it."""
    model, arcs = gmsh.model, []
    for _, curve in model.getEntities(1):
        if model.getType(1, curve) in ("Line", "Discrete curve"):
            continue
        nodes, _, parameters = model.mesh.getNodes(1, curve)
        inner = dict(zip(nodes, parameters, strict=True))
        (low,), (high,) = model.getParametrizationBounds(1, curve)
        for ends in model.mesh.getElementsByType(1, curve)[1].reshape(-1, 2):
            # On a closed curve the end node has both parameters: take the shorter way.
            x = np.array([model.mesh.getNode(node)[0] for node in ends])
            choices: list[tuple[float, int, np.ndarray]] = []
            for a, b in ((low, high), (high, low)):
                t = np.linspace(inner.get(ends[0], a), inner.get(ends[1], b), ARC_SAMPLES)
                points = model.getValue(1, curve, t).reshape(-1, 3)
                if np.abs(points[[0, -1]] - x).max() <= 1e-3 * np.linalg.norm(x[1] - x[0]):
                    choices.append((abs(t[-1] - t[0]), len(choices), points))
            if choices:
                arcs.append((ends, min(choices)[2]))
    return arcs


def save_result(result: dict[str, Any], path: Path) -> None:
    """Write arrays and JSON. A pickle would let this process run code in the one that reads it."""
    arrays: dict[str, Any] = {}

    def set_aside(array: np.ndarray) -> dict[str, str]:
        arrays[key := str(len(arrays))] = array
        return {"array": key}

    layout = json.dumps(result, default=set_aside)
    np.savez(path, layout=np.frombuffer(layout.encode(), np.uint8), **arrays)


def load_result(path: Path) -> dict[str, Any]:
    """Read what `save_result` wrote. Tuples come back as lists."""
    with np.load(path, allow_pickle=False) as arrays:
        return json.loads(
            arrays["layout"].tobytes(),
            object_hook=lambda item: arrays[item["array"]] if "array" in item else item,
        )


def main(source: str, destination: str, settings: str) -> int:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        return UNAVAILABLE
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    meshing = json.loads(settings)
    # Not earlier: finding Gmsh's library and starting it can take other programs.
    runpy.run_path(str(Path(__file__).with_name("confinement.py")))["confine"](Path.cwd())
    try:
        gmsh.merge(source)
        if meshing:
            generate_mesh(gmsh, **meshing)
        result = read_elements(gmsh)
        arcs = sample_arcs(gmsh) if meshing and gmsh.model.getDimension() == 2 else []
        result["arcs"] = [np.array(column) for column in zip(*arcs, strict=True)]
    except Exception as error:  # Gmsh raises nothing more specific
        print(error, file=sys.stderr)
        return 1
    save_result(result, Path(destination))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
