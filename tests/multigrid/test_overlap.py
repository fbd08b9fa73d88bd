"""Ranks that meet along a seam converge like one rank."""

from mpi4py import MPI

import numpy as np
import pytest

from bsrcontrol import ControlProblem, MeshHierarchy, create_domain, solve
from bsrcontrol.algebra.subdomain import subdomain_of
from bsrcontrol.discrete.discretisation import Discretisation

from support import COMM, refined

pytestmark = pytest.mark.parallel

# Its peak lies on the seam.
PEAK = "exp(-64*((x - 0.5)^2 + (y - 0.5)^2))"


def test_blending_keeps_a_field_on_which_the_ranks_agree():
    subdomain = subdomain_of(Discretisation(ControlProblem(refined("square", 7), 0)).finest.K)
    x = np.random.default_rng(COMM.rank).random((2, subdomain.owned))
    assert (COMM.allreduce(subdomain.size - subdomain.owned) > 6 * 511) == (COMM.size > 1)
    assert abs(subdomain.restrict(subdomain.extend(x, float)) - x).max() < 1e-6


def test_a_seam_costs_no_iteration():
    alone = MeshHierarchy(create_domain("square", MPI.COMM_SELF), 7)
    shared, whole = (
        solve(ControlProblem(hierarchy, PEAK, 1e-4), "collective").iterations
        for hierarchy in (refined("square", 7), alone)
    )
    assert shared == whole
