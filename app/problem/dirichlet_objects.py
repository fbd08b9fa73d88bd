"""DOLFINx's `dirichletbc` as one of our conditions."""

from typing import Any

import basix
import dolfinx
import numpy as np

from bsrcontrol.errors import InputError
from bsrcontrol.meshes import MeshHierarchy
from bsrcontrol.meshes.domain import cell_entities
from bsrcontrol.meshes.geometry.reference import linear_weights
from bsrcontrol.problem.conditions import Dirichlet


def from_dolfinx(condition: Any, hierarchy: MeshHierarchy) -> Any:
    """A `dirichletbc` on the given or the finest mesh as a `Dirichlet`. Others stay as they are.

    It holds on each side of the boundary whose corners it all fixes, with its present values.
    """
    if not isinstance(condition, dolfinx.fem.DirichletBC):
        return condition
    from scipy.spatial import KDTree  # slow to import

    compiled, comm, dim = condition._cpp_object.function_space, hierarchy.comm, hierarchy.dim
    meshes = [hierarchy.domain.given_mesh, hierarchy.domain.mesh]
    meshes += [level.mesh for level in hierarchy.levels]
    mesh = next((mesh for mesh in meshes if mesh._cpp_object is compiled.mesh), None)
    if mesh is None or compiled.element.value_shape.size or compiled.component():
        raise InputError("a dirichletbc must be on a scalar space of one of the hierarchy's meshes")
    element = dolfinx.fem.functionspace(mesh, ("Lagrange", compiled.element.basix_element.degree))
    value = dolfinx.fem.Function(element, name="dirichletbc")
    condition.set(value.x.array)
    is_fixed = np.zeros(len(value.x.array), bool)
    is_fixed[condition.dof_indices()[0]] = True

    mesh.topology.create_connectivity(dim - 1, dim)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    layout, of_facet = element.dofmap.dof_layout, mesh.topology.connectivity(dim - 1, dim)
    cells = of_facet.array[of_facet.offsets[facets]]
    sides = (cell_entities(mesh, dim - 1)[cells] == facets[:, None]).argmax(axis=1)
    level = hierarchy.levels[0]
    closures = [layout.entity_closure_dofs(dim - 1, k) for k in range(len(level.lattice.sides))]
    dofs = element.dofmap.list[cells[:, None], np.array(closures)[sides]]

    # A side of any refinement takes the mark of the nearest of many points on the given sides.
    corners = element.tabulate_dof_coordinates()[dofs[:, : level.lattice.sides.shape[1]]]
    side = basix.cell.subentity_types(level.shape)[-2][0]
    points = linear_weights(side, basix.make_quadrature(side, 15)[0]) @ corners
    tree = KDTree(np.concatenate(comm.allgather(points)).reshape(-1, 3))
    marks = np.concatenate(comm.allgather(is_fixed[dofs].all(axis=1))).repeat(points.shape[1])

    def dirichletbc(x: np.ndarray) -> np.ndarray:
        return marks[tree.query(x.T)[1]]

    return Dirichlet(dirichletbc, value)
