"""Domains, mesh readers, refinement and prolongation."""

from bsrcontrol.meshes.domain import Domain
from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.hierarchy import MeshHierarchy
from bsrcontrol.meshes.readers.files import create_domain

__all__ = ["Domain", "MeshError", "MeshHierarchy", "create_domain"]
