"""Run the tests marked `parallel` again under MPI, and compare ranks with each other."""

import meshio
import numpy as np
import pytest

from support import FIELDS, JUMP, MESHES, ROOT, run_command, run_python, summary_of

pytestmark = pytest.mark.both_cores


@pytest.mark.parametrize(
    "selection",
    [
        ("tests/optimisation",),
        ("tests/discrete", "tests/multigrid"),
        tuple(f"--ignore=tests/{name}" for name in ("optimisation", "discrete", "multigrid")),
    ],
    ids=["optimisation", "discrete and multigrid", "the others"],
)
def test_the_parallel_tests_pass_on_two_ranks(selection):
    """In parts: MPICH has 2048 communicators, and the meshes that tests keep alive use them up."""
    arguments = ("-m", "pytest", "-m", "parallel", "-x", "-q", "-p", "no:cacheprovider")
    run = run_python(*arguments, *selection, ranks=2, cwd=ROOT, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr


def test_one_two_and_three_ranks_write_the_same_solution(folder):
    results = {}
    for ranks in (1, 2, 3):
        problem = ("--mesh", MESHES / "plate_with_hole.msh", "--refine", 2, "--target", JUMP)
        options = ("--boundary", "target", "--rtol", 1e-10, "--output", folder / str(ranks))
        assert summary_of("solve", *problem, *options, ranks=ranks)["ranks"] == ranks
        mesh = meshio.read(folder / str(ranks) / "solution.xdmf")
        by_position = np.lexsort(mesh.points.round(9).T)
        results[ranks] = [mesh.point_data[name][by_position] for name in FIELDS]
    for ranks in (2, 3):
        for field, serial in zip(results[ranks], results[1], strict=True):
            assert abs(field - serial).max() < 1e-6 * abs(serial).max()


@pytest.mark.parametrize(
    ("target", "cause"),
    [("sqrt(x + y - 0.1)", "target is not finite"), ("corner.py:f", "raised KeyError")],
)
def test_a_fault_on_one_rank_ends_all_with_one_message(folder, target, cause):
    (folder / "corner.py").write_text(
        "def f(x):\n    return {False: 1.0}[bool((x[0] + x[1] < 0.1).any())]\n"
    )
    run = run_command("solve", "--refine", 2, "--target", target, ranks=2, cwd=folder, timeout=60)
    assert run.returncode == 2
    assert run.stderr.count(cause) == 1
    assert "Traceback" not in run.stderr
