"""How refinement cuts one coarse cell, for each shape of cell."""

from functools import cache

import basix

from bsrcontrol.meshes.lattices.box import BoxLattice
from bsrcontrol.meshes.lattices.lattice import Lattice
from bsrcontrol.meshes.lattices.simplex import SimplexLattice

SHAPES: dict[str, type[Lattice]] = {
    "quadrilateral": BoxLattice,
    "hexahedron": BoxLattice,
    "triangle": SimplexLattice,
    "tetrahedron": SimplexLattice,
}


@cache
def create_lattice(shape: basix.CellType, divisions: int) -> Lattice:
    """The lattice that cuts each edge of a cell into so many parts, a power of two."""
    return SHAPES[shape.name](shape, divisions)
