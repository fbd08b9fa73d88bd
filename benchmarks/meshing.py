"""Graded meshes as another program would deliver them: `meshing.py KIND VERTICES FILE.msh`.

KIND is triangles, quadrilaterals, layer (triangles with a boundary layer) or tetrahedra. The domain
is the unit square or cube with a round hole, and an inclusion with the tag `core`.
"""

import json
import sys

import gmsh

# The mesh size that gives one vertex, by dimension, and how much finer it is at the hole.
UNIT_SIZE, GRADING = {2: 2.9, 3: 1.36}, {2: 10, 3: 5}
# Gmsh takes many minutes for more vertices than these, so it refines a coarser mesh.
MOST_TO_GENERATE = {"triangles": 300_000, "layer": 300_000, "quadrilaterals": 100_000}


def create_mesh(kind: str, vertices: int, path: str) -> None:
    dim = 3 if kind == "tetrahedra" else 2
    refinements = 0
    while vertices > MOST_TO_GENERATE.get(kind, vertices):
        vertices, refinements = vertices // 4, refinements + 1
    size, shapes, fields = (
        UNIT_SIZE[dim] * vertices ** (-1 / dim),
        gmsh.model.occ,
        gmsh.model.mesh.field,
    )
    if dim == 2:
        body, hole = shapes.addRectangle(0, 0, 0, 1, 1), shapes.addDisk(0.3, 0.4, 0, 0.1, 0.1)
        core = shapes.addRectangle(0.55, 0.5, 0, 0.3, 0.2)
    else:
        body, hole = shapes.addBox(0, 0, 0, 1, 1, 1), shapes.addSphere(0.3, 0.4, 0.5, 0.1)
        core = shapes.addBox(0.55, 0.5, 0.3, 0.3, 0.2, 0.4)
    rest, _ = shapes.cut([(dim, body)], [(dim, hole)])
    pieces, (_, inclusion) = shapes.fragment(rest, [(dim, core)])
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in inclusion], name="core")
    gmsh.model.addPhysicalGroup(dim, [p[1] for p in pieces if p not in inclusion], name="body")

    distance = f"Sqrt((x - 0.3)^2 + (y - 0.4)^2 + (z - {0.5 * (dim == 3)})^2) - 0.1"
    finest = 1 / GRADING[dim]
    fields.setString(
        fields.add("MathEval", 1), "F", f"{size:.9f} * ({finest} + 1.6 * Abs({distance}))"
    )
    fields.setAsBackgroundMesh(1)
    if kind == "layer":
        rim = gmsh.model.getEntitiesInBoundingBox(0.19, 0.29, -1, 0.41, 0.51, 1, 1)
        fields.setNumbers(fields.add("BoundaryLayer", 2), "CurvesList", [tag for _, tag in rim])
        for name, value in {"Size": size * finest / 1000, "Ratio": 1.3, "Thickness": size}.items():
            fields.setNumber(2, name, value)
        fields.setAsBoundaryLayer(2)
    options = {"MeshSizeExtendFromBoundary": 0, "MeshSizeFromPoints": 0, "Algorithm": 5}
    options |= {"RecombineAll": kind == "quadrilaterals", "Algorithm3D": 10}
    options |= {"SecondOrderLinear": 1}  # moving new vertices to the hole would fold a thin layer
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dim)
    for _ in range(refinements):
        gmsh.model.mesh.refine()
    gmsh.write(path)


if __name__ == "__main__":
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    create_mesh(sys.argv[1], int(sys.argv[2]), sys.argv[3])
    print(json.dumps({"vertices": len(gmsh.model.mesh.getNodes()[0])}))
