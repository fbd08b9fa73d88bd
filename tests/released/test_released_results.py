"""The results that the release wrote still open, and new results hold all that they held."""

import csv
import json
import shutil
from xml.etree import ElementTree as XML

import h5py
import numpy as np
import pytest

from released_support import PROBLEMS, STORED, includes, near

# These depend on the way to the solution or on the machine, so only their type is kept.
UNPINNED = {
    "message",
    "iterations",
    "residual",
    "residual_history",
    "newton_steps",
    "newton_steps_by_level",
    "linear_iterations",
    "seconds",
    "versions",
}
FIGURES = {"cost", "misfit", "control_norm"}


def assert_keeps(new, old, path=()):
    """All in the JSON value `old` is in `new`, with its type and, where pinned, its value."""
    assert type(new) is type(old), path
    # The inner solve that "auto" ends with is part of the way; the setting of that name is not.
    is_pinned = UNPINNED.isdisjoint(path) and ("inner" not in path or "settings" in path)
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), path
        for key in old:
            assert_keeps(new[key], old[key], (*path, key))
    elif isinstance(old, list) and is_pinned:
        assert len(new) == len(old), path
        for index in range(len(old)):
            assert_keeps(new[index], old[index], (*path, index))
    elif isinstance(old, list):
        assert set(map(type, new)) == set(map(type, old)), path
    elif is_pinned:
        assert new == (near(old) if path[-1] in FIGURES else old), path


def read_grids(path):
    """The grids of an XDMF file by time, with points and cells in the order of their position."""

    def array(element):
        file, name = element.find("DataItem").text.strip().split(":")
        with h5py.File(path.parent / file) as data:
            return data[name][()]

    grids = {}
    for grid in XML.parse(path).iterfind(".//Grid[@GridType='Uniform']"):
        points, topology = array(grid.find("Geometry")), grid.find("Topology")
        places = {"Node": points, "Cell": points[array(topology)].mean(axis=1)}
        order = {centre: np.lexsort(x.round(9).T) for centre, x in places.items()}
        arrays = {(centre, "position"): x[order[centre]] for centre, x in places.items()}
        for field in grid.iterfind("Attribute"):
            centre = field.get("Center")
            arrays[centre, field.get("Name")] = array(field)[order[centre]]
        names = XML.fromstring(grid.find("Information").text)
        labels = {(name.get("dim"), name.text): name.get("key") for name in names}
        labels["topology"] = topology.get("TopologyType")
        time = grid.find("Time")
        grids[None if time is None else float(time.get("Value"))] = arrays, labels
    return grids


def assert_same_grids(new_path, old_path):
    new, old = read_grids(new_path), read_grids(old_path)
    assert list(new) == list(old) != []
    for time, (old_arrays, old_labels) in old.items():
        arrays, labels = new[time]
        assert includes(labels, old_labels)
        for key, values in old_arrays.items():
            assert (arrays[key].dtype, arrays[key].shape) == (values.dtype, values.shape), key
            assert arrays[key] == pytest.approx(values, abs=1e-5 * abs(values).max()), key


def read_json(path):
    return json.loads(path.read_text())


@pytest.fixture
def run(command, folder):
    """Run a command among the released files, and give the folder of its results."""
    shutil.copytree(PROBLEMS, folder, dirs_exist_ok=True)
    shutil.copytree(STORED, folder / "stored")

    def run(*arguments):
        status, _, log = command(*arguments)
        assert status == 0, log
        return folder / "results"

    return run


@pytest.mark.parametrize("name", ["plain", "general"])
def test_solve_writes_every_released_key_and_field(run, name):
    new, old = run("solve", f"{name}.toml"), STORED / name
    assert_keeps(read_json(new / "summary.json"), read_json(old / "summary.json"))
    assert_same_grids(new / "solution.xdmf", old / "solution.xdmf")
    assert (new / "solution.h5").exists()


def test_sweep_writes_every_released_key_field_and_column(run):
    new, old = run("sweep", "betas.toml"), STORED / "betas"
    assert_keeps(read_json(new / "sweep.json"), read_json(old / "sweep.json"))
    assert_same_grids(new / "sweep.xdmf", old / "sweep.xdmf")
    assert (new / "sweep.h5").exists()
    assert (new / "l-curve.png").exists()

    new_rows, old_rows = (
        list(csv.DictReader((place / "sweep.csv").read_text().splitlines())) for place in (new, old)
    )
    for row, released in zip(new_rows, old_rows, strict=True):
        assert list(row)[: len(released)] == list(released)
        for column in ("beta", *FIGURES):
            assert float(row[column]) == near(float(released[column]))
        assert row["converged"] == released["converged"]
        assert int(row["iterations"]) >= 0
        assert float(row["residual"]) <= 1e-8


@pytest.mark.parametrize(
    ("file", "mesh", "refine"),
    [
        ("plain/solution.xdmf", "square", 1),
        ("general/solution.xdmf", "strip.msh", 2),
        ("betas/sweep.xdmf", "square", 1),
    ],
)
@pytest.mark.parametrize("field", ["state", "control", "adjoint", "target"])
def test_a_stored_field_is_read_as_data_from_the_last_step(run, file, mesh, refine, field):
    new = run("solve", "--mesh", mesh, "--refine", refine, "--target", f"stored/{file}:{field}")
    arrays, _ = read_grids(new / "solution.xdmf")[None]
    stored, _ = list(read_grids(STORED / file).values())[-1]
    assert arrays["Node", "target"] == pytest.approx(stored["Node", field], abs=1e-10)


def test_a_stored_result_is_a_mesh_with_its_cell_tags(run):
    # A result holds only a picture of the facet tags, so the sides are named by their position.
    stored = ("--mesh", "stored/general/solution.xdmf", "--refine", 0)
    sides = ("--dirichlet", "x < 1e-9", "0.2*y", "--neumann", "y > 0.999", 0.3)
    new = run("solve", "general.toml", *stored, *sides, "--robin", "x > 1.999", 2, 0.4)
    summary, released = (read_json(place / "summary.json") for place in (new, STORED / "general"))
    assert summary["vertices"] == released["vertices"]
    assert summary["tags"]["cells"] == released["tags"]["cells"]
    assert summary["cost"] == near(released["cost"])


@pytest.mark.parametrize("file", ["plain/solution.xdmf", "betas/sweep.xdmf"])
def test_a_stored_result_is_a_mesh_for_the_same_solve(run, file):
    new = run("solve", "plain.toml", "--mesh", f"stored/{file}", "--refine", 0)
    summary, released = (read_json(place / "summary.json") for place in (new, STORED / "plain"))
    assert summary["vertices"] == released["vertices"]
    assert summary["cost"] == near(released["cost"])
