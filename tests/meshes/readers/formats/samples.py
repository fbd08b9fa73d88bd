"""Sample files, and measures of what is read from them that need no compiled form."""

from pathlib import Path

from mpi4py import MPI

import basix
import numpy as np

from bsrcontrol import create_domain

CASES = Path(__file__).with_name("cases")
WRITTEN = Path(__file__).with_name("written")


class Read:
    """A file's domain. Tags go by their names, or by their numbers if they have none."""

    def __init__(self, path, cells="keep", **how):
        self.domain = create_domain(path, MPI.COMM_SELF, cells=cells, **how)
        mesh = self.domain.mesh
        dim, shape = mesh.topology.dim, mesh.basix_cell()
        self.points = mesh.geometry.x[:, :dim]
        self.corners = self.points[mesh.geometry.dofmaps[0]]
        self.box = np.array([self.points.min(axis=0), self.points.max(axis=0)])
        places, weights = basix.make_quadrature(shape, 3)
        slopes = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(1, places)[1:]
        jacobians = np.einsum("aqn,cnb->cqab", slopes[..., 0], self.corners)
        measures = abs(np.linalg.det(jacobians)) @ weights
        self.measure = measures.sum()
        self.cell_tags = {
            group.name or group.tag: measures[group.members].sum()
            for group in self.domain.cell_groups
        }
        sides = np.concatenate(self.corners[:, basix.topology(shape)[dim - 1]])
        self.side_tags = {
            group.name or group.tag: _box(sides[group.members]) for group in self.domain.side_groups
        }


def _box(sides):
    """The lowest and the highest corner."""
    return np.round([sides.min(axis=(0, 1)), sides.max(axis=(0, 1))], 6).tolist()


def save(path, text):
    path.write_text(text, "utf-8")
    return path
