"""Every example runs, within the promised effort."""

import json
import runpy
import tomllib

import meshio
import numpy as np
import pytest

from support import ROOT, needs_gmsh, run_python

EXAMPLES = ROOT / "examples"
PROBLEMS = [
    pytest.param(path, id=path.stem, marks=[needs_gmsh] * (".geo" in path.read_text("utf-8")))
    for path in sorted(EXAMPLES.glob("*.toml"))
]


def check_hotplate(summary, result):
    assert result.point_data["state"].max() == pytest.approx(323.5, abs=1e-6)
    # What the faces, the clamp and the other edges would lose at an even 323 K.
    loss = 30 * (5000 * 0.2 * 0.12 + 200 * 0.12 + 10 * 0.52)
    assert 0.95 * loss < sum(row["power"] for row in summary["actuators"]) < loss


def check_hot_spot(summary, result):
    assert summary["misfit"] == pytest.approx(0.224, rel=1e-4)
    assert summary["source_power"] * 0.002 == pytest.approx(5, rel=0.03)
    centre = np.average(result.points[:, :2], axis=0, weights=result.point_data["control"].ravel())
    assert centre == pytest.approx([0.19, 0.12], abs=0.005)


def check_cold_wall(summary, result):
    assert summary["boundary_power"] == pytest.approx(-20, rel=0.01)
    face = np.isclose(result.points[:, 2], 0.02)
    assert abs(result.point_data["state"][face] - 293).max() < 4


PHYSICS = {"hotplate": check_hotplate, "hot_spot": check_hot_spot, "cold_wall": check_cold_wall}


@pytest.mark.parametrize("path", PROBLEMS)
def test_problem_files(command, folder, path):
    status, out, log = command("solve", path, "--json", "--plot")
    assert status == 0, log
    summary = json.loads(out)
    assert summary.get("newton_steps", 0) <= 10
    assert max(summary.get("linear_iterations", [summary["iterations"]])) <= 25
    result = meshio.read(folder / "results" / "solution.xdmf")
    fields = result.point_data
    assert all(np.isfinite(values).all() for values in fields.values())
    keys = tomllib.loads(path.read_text("utf-8"))
    where = "boundary_" * ("flux-control" in keys)
    assert np.ptp(fields[f"{where}control"]) > 0
    if "actuator" in keys:
        assert all("held_by" in row for row in summary["actuators"])
    else:
        assert (f"{where}active" in fields) == ("newton_steps" in summary)
    if check := PHYSICS.get(path.stem):
        check(summary, result)
    assert (folder / "results" / "solution.png").exists()


def test_the_readings_are_those_that_their_script_makes(capsys):
    runpy.run_path(str(EXAMPLES / "hot_spot_readings.py"))
    assert capsys.readouterr().out == (EXAMPLES / "hot_spot.csv").read_text("utf-8")


def test_the_script_with_its_own_mesh(folder):
    run = run_python(EXAMPLES / "own_mesh.py", ranks=2, cwd=folder)
    assert run.returncode == 0, run.stderr
    result = meshio.read(folder / "results" / "solution.xdmf")
    expected = np.sin(2 * np.pi * result.points[:, 0])
    assert result.point_data["target"].ravel() == pytest.approx(expected)
