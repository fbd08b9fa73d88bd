"""MUMPS's options and failures."""

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np
import pytest
import scipy.sparse

from bsrcontrol.algebra import direct

from support import COMM


@pytest.fixture
def options():
    given = PETSc.Options(direct.PREFIX)
    yield given
    for name in given.getAll():
        del given[name]


def distribute(matrix):
    rows = np.array_split(np.arange(matrix.shape[0]), COMM.size)[COMM.rank]
    own = scipy.sparse.csr_array(matrix)[rows]
    sizes = ((len(rows), matrix.shape[0]),) * 2
    return PETSc.Mat().createAIJ(sizes, csr=(own.indptr, own.indices, own.data), comm=COMM), rows


def needs_pivoting(size=600):
    """Its tiny diagonal delays most pivots, which the analysis does not foresee."""
    rng = np.random.default_rng(0)
    links = scipy.sparse.random_array((size, size), density=3 / size, rng=rng)
    links = links + scipy.sparse.eye_array(size, k=1)
    return links + links.T + 1e-9 * scipy.sparse.eye_array(size)


@pytest.mark.parallel
def test_too_little_workspace_is_raised_in_steps(monkeypatch, options):
    matrix, exact = needs_pivoting(), np.arange(600.0)
    distributed, rows = distribute(matrix)
    options["mat_mumps_icntl_6"] = 0  # no matching, which would foresee the pivots
    options["mat_mumps_icntl_12"] = 1
    options["mat_mumps_cntl_1"] = 0.5
    monkeypatch.setattr(direct, "WORKSPACES", (1,))
    with pytest.raises(direct.MumpsError, match="workspace is too small; raise -bsrcontrol_direct"):
        direct.Factorisation(distributed)
    monkeypatch.setattr(direct, "WORKSPACES", (1, 2000))
    solution = direct.Factorisation(distributed)((matrix @ exact)[rows])
    assert solution == pytest.approx(exact[rows], abs=1e-6)


@pytest.mark.parallel
def test_a_singular_matrix_is_named():
    with pytest.raises(direct.MumpsError, match=r"2 unknowns .* singular"):
        direct.Factorisation(distribute(np.ones((2, 2)))[0])


def test_the_prefix_reaches_mumps_and_its_failure_is_one_line(command, options):
    options["mat_mumps_icntl_23"] = 1  # megabyte
    status, _, error = command("solve", "--refine", 4, "--target", "x", "--method", "direct")
    assert status == 1
    assert error.splitlines()[-1].startswith("bsrcontrol: error: MUMPS failed on 7,938 unknowns")
    assert "Traceback" not in error


@pytest.mark.parallel
def test_more_small_factors_can_be_kept_than_mpich_has_communicators():
    """A fit in time keeps one for each stage."""
    matrix, exact = np.array([[4.0, 1, 0], [2, 5, 1], [0, 3, 6]]), np.arange(3.0)
    A, rows = distribute(matrix)
    kept = [direct.SmallFactorisation(A) for _ in range(2100)]
    assert kept[0]((matrix @ exact)[rows]) == pytest.approx(exact[rows])
    assert kept[-1].transposed((matrix.T @ exact)[rows]) == pytest.approx(exact[rows])
