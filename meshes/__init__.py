"""Domains, mesh readers, refinement and prolongation."""

from bsrcontrol.meshes.domain import Domain
from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.files import create_domain
from bsrcontrol.meshes.hierarchy import MeshHierarchy

__all__ = ["Domain", "MeshError", "MeshHierarchy", "create_domain"]
