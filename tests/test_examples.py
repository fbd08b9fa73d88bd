"""Every example runs, within the promised effort."""

import json

import meshio
import numpy as np
import pytest

from support import ROOT, needs_gmsh, run_python

EXAMPLES = ROOT / "examples"
PROBLEMS = [
    pytest.param(path, id=path.stem, marks=[needs_gmsh] * (".geo" in path.read_text("utf-8")))
    for path in sorted(EXAMPLES.glob("*.toml"))
]


@pytest.mark.parametrize("path", PROBLEMS)
def test_problem_files(command, folder, path):
    status, out, log = command("solve", path, "--json", "--plot")
    assert status == 0, log
    summary = json.loads(out)
    assert summary.get("newton_steps", 0) <= 10
    assert max(summary.get("linear_iterations", [summary["iterations"]])) <= 25
    fields = meshio.read(folder / "results" / "solution.xdmf").point_data
    assert all(np.isfinite(values).all() for values in fields.values())
    assert np.ptp(fields["control"]) > 0
    assert ("active" in fields) == ("newton_steps" in summary)
    assert (folder / "results" / "solution.png").exists()


def test_the_script_with_its_own_mesh(folder):
    run = run_python(EXAMPLES / "own_mesh.py", ranks=2, cwd=folder)
    assert run.returncode == 0, run.stderr
    result = meshio.read(folder / "results" / "solution.xdmf")
    expected = np.sin(2 * np.pi * result.points[:, 0])
    assert result.point_data["target"].ravel() == pytest.approx(expected)
