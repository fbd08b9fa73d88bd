"""Every released option, problem file and exit status of the command line."""

import json
import shlex
import shutil

import pytest

from released_support import PROBLEMS, STORED, includes, near
from support import needs_gmsh, run_command

SMALL = ("--refine", 1, "--target", "x*y")
both_commands = pytest.mark.parametrize("name", ["solve", "sweep"])


@pytest.fixture
def result(command, folder):
    """Run a command line among the released problem files, and give the JSON that it prints."""
    shutil.copytree(PROBLEMS, folder, dirs_exist_ok=True)

    def run(line):
        status, out, log = command(*shlex.split(line), "--json")
        assert status == 0, log
        return json.loads(out)

    return run


@pytest.fixture
def summary(result):
    """The summary of `solve`, or that of the only run of `sweep`."""

    def run(name, options):
        printed = result(f"{name} {options}")
        return printed["runs"][0] if name == "sweep" else printed

    return run


@pytest.mark.parametrize(
    ("file", "cost"),
    [
        ("actuators", near(0.06709253)),
        ("cube", near(0.0018966)),
        ("image", near(0.03157794)),
        ("measured", near(0.515289)),
        ("model_problem", near(1.293557e-05)),
        ("plate", near(0.01097049)),
    ],
)
def test_the_examples_keep_their_cost(result, file, cost):
    assert result(f"solve {file}.toml --refine 1")["cost"] == cost


@needs_gmsh
def test_the_cad_example_keeps_its_cost_as_far_as_gmsh_keeps_its_mesh(result):
    assert result("solve heaters.toml --refine 1")["cost"] == pytest.approx(68.164, rel=0.02)


@needs_gmsh
@both_commands
def test_mesh_size_sets_the_cells_of_a_cad_file(summary, name):
    options = "--mesh heaters.geo --mesh-size 0.05 --refine 0 --target 1 --beta 1e-4"
    assert summary(name, options)["vertices"] == pytest.approx(2 / 0.05**2, rel=0.5)


TUNED_COST = near(0.5810544)
TUNED = {"rtol": 1e-9, "max_iterations": 150, "cycle": "F", "pre": 2, "post": 3}
TUNED |= {"krylov": False, "alpha": 1.4, "inner": "exact"}
PUBLISHED_COST = near(0.02736229)
PUBLISHED = {"krylov": True, "alpha": 1.4, "omega": 1.05, "inner_cycles": 2, "jacobi_weight": 0.7}


def test_the_keys_of_images_bsr_and_output_with_paths_relative_to_the_file(command, folder):
    shutil.copytree(PROBLEMS, folder / "elsewhere")
    status, out, log = command("solve", "elsewhere/tuned.toml")
    assert status == 0, log
    printed = json.loads(out)
    assert printed["cost"] == TUNED_COST
    assert includes(printed["settings"], TUNED)
    assert printed == json.loads((folder / "elsewhere/tuned/summary.json").read_text())
    assert (folder / "elsewhere/tuned/solution.png").exists()


def test_the_keys_of_the_published_method(result):
    printed = result("solve published.toml")
    assert (printed["method"], printed["cost"]) == ("bsr-paper", PUBLISHED_COST)
    assert includes(printed["settings"], PUBLISHED)


@both_commands
def test_the_options_of_the_state_equation_and_the_control(summary, name):
    printed = summary(
        name,
        "--mesh strip.msh --refine 2 --target 'sin(pi*x) * (1 + y)' --boundary 0.1 --beta 1e-3 "
        "--source 'x - y' --diffusion 'steel=1, copper=2' --reaction 0.5 --dirichlet clamp 0.2*y "
        "--neumann top 0.3 --robin tip 2 0.4 --lower -8 --upper 10 --sparsity 4e-3 "
        "--control-region steel,2 --observe-region 'y > 0.25'",
    )
    released = json.loads((STORED / "general" / "summary.json").read_text())
    assert printed["cost"] == near(released["cost"])
    assert printed["problem"]["control_region"] == released["problem"]["control_region"]


@pytest.mark.parametrize(
    ("name", "figure"), [("solve", "solution.png"), ("sweep", "sweep-1e-05.png")]
)
def test_the_options_of_images_bsr_and_output(summary, folder, name, figure):
    printed = summary(
        name,
        "--refine 1 --target letters.png --image-range 2 -1 --extent -0.1 1.2 -0.2 1.1 --beta 1e-5 "
        "--method bsr --rtol 1e-9 --max-iterations 150 --cycle F --pre 2 --post 3 --no-krylov "
        "--alpha 1.4 --inner exact --output there --plot",
    )
    assert printed["cost"] == TUNED_COST
    assert includes(printed["settings"], TUNED)
    assert (folder / "there" / figure).exists()


@both_commands
def test_the_options_of_the_published_method(summary, name):
    printed = summary(
        name,
        "--refine=1 --target=x*y --beta=1e-4 --method bsr-paper --krylov --alpha 1.4 --omega 1.05 "
        "--inner-cycles 2 --jacobi-weight 0.7",
    )
    assert (printed["method"], printed["cost"]) == ("bsr-paper", PUBLISHED_COST)
    assert includes(printed["settings"], PUBLISHED)


def test_a_python_target_and_repeated_conditions(result, folder):
    (folder / "model.py").write_text("def product(x):\n    return x[0] * x[1]\n")
    options = "--target model.py:product --neumann left 1 --neumann top -x --dirichlet right target"
    assert result(f"solve --refine 1 {options}")["cost"] == near(0.001875025)


def test_the_command_line_switches_off_what_the_file_switches_on(command, folder):
    status, out, _ = command(
        "solve", PROBLEMS / "tuned.toml", "--no-plot", "--no-json", "--output", "."
    )
    assert status == 0
    assert out and not out.startswith("{")
    assert (folder / "solution.xdmf").exists()
    assert not (folder / "solution.png").exists()


def test_the_default_refinement_gives_about_100_000_vertices(result):
    assert result("solve --target 1")["vertices"] == 257**2


def test_options_with_one_dash_go_to_petsc(folder):
    run = run_command("solve", *SMALL, "-log_view", "-bsrcontrol_ksp_monitor", cwd=folder)
    assert run.returncode == 0, run.stderr
    assert "PETSc Performance Summary" in run.stdout
    assert "KSP Residual norm" in run.stdout


def test_lfa_analyses_the_four_methods_by_default(result):
    rows = {row["method"]: row for row in result("lfa")}
    assert rows.keys() >= {"bsr-exact", "bsr-paper", "bsr-diagonal", "bsr"}
    row = rows["bsr-exact"]
    assert includes(row, {"beta": 1e-2, "cells": 64, "dim": 2, "alpha": 1, "omega": 0.75})
    assert row["two_grid_factors"] == near([0.3325308, 0.1105767, 0.03677017, 0.01222721])


def test_the_options_of_lfa(result):
    (row,) = result("lfa --method bsr --beta 1e-5 --cells 16 --dim 3 --alpha 1.3 --omega 0.9")
    assert includes(row, {"beta": 1e-5, "cells": 16, "dim": 3, "alpha": 1.3, "omega": 0.9})
    assert row["smoothing_factor"] == near(0.7018582)


def test_lfa_optimises_what_is_not_given_and_plots(result, folder):
    (row,) = result("lfa --method bsr-exact --alpha 1.2 --optimise --plot lfa.png")
    assert (row["alpha"], row["omega"]) == (1.2, pytest.approx(0.9, abs=1e-3))
    assert (folder / "lfa.png").exists()


def test_reproduce_computes_one_table_up_to_a_grid(result):
    entries = result("reproduce --table lfa_beta --max-cells 64")
    assert [entry["beta"] for entry in entries] == [1e-2, 1e-4, 1e-6, 1e-8]
    for entry in entries:
        assert includes(entry, {"table": "lfa_beta", "cells": 64, "nu": 1, "published": 0.333})
        assert entry["measured"] == near(0.3325308)


def test_reproduce_takes_all_grids_by_default(result):
    assert {entry["cells"] for entry in result("reproduce --table lfa_nu")} == {64, 128, 256}


@pytest.mark.parametrize(
    "line", ["lfa --method bsr-exact", "reproduce --table lfa_beta --max-cells 64"]
)
def test_without_json_the_figures_are_printed_as_text(command, line):
    status, out, _ = command(*line.split())
    assert status == 0
    assert "0.333" in out


@pytest.mark.parametrize(
    "line", ["--version", "--help", "solve -h", "sweep --help", "lfa --help", "reproduce --help"]
)
def test_help_and_version_exit_with_0(command, capfd, line):
    with pytest.raises(SystemExit) as stop:
        command(*line.split())
    assert stop.value.code == 0
    assert "bsrcontrol" in capfd.readouterr().out


def test_a_failure_to_write_exits_with_1(command, folder):
    # The target puts a file in the place of the output folder, after that was checked.
    (folder / "blocker.py").write_text(
        "from pathlib import Path\n\ndef f(x):\n    Path('results').touch()\n    return x[0]\n"
    )
    status, out, log = command("solve", "--refine", 0, "--target", "blocker.py:f")
    assert (status, out) == (1, "")
    assert log


@pytest.mark.parametrize(
    "line",
    [
        "no-such-command",
        "solve",
        "solve missing.toml",
        "solve --target 1 --no-such-option",
        "solve --target 1 --mesh missing.msh",
        "solve --target 1 --refine 0 --beta -1",
        "sweep --target 1 --refine 0 --beta -1",
        "lfa --dim 7",
        "reproduce --table no-such-table",
    ],
)
def test_bad_input_exits_with_2(command, line):
    status, out, log = command(*line.split())
    assert (status, out) == (2, "")
    assert log


@pytest.mark.parametrize(("name", "file"), [("solve", "summary.json"), ("sweep", "sweep.json")])
def test_a_missed_tolerance_exits_with_3_and_spares_a_stored_result(command, folder, name, file):
    stored = STORED / ("plain" if name == "solve" else "betas")
    results = shutil.copytree(stored, folder / "results")
    status, _, _ = command(name, *SMALL, "--beta", 1e-4, "--rtol", 1e-12, "--max-iterations", 1)
    assert status == 3
    assert json.loads((results / "unconverged" / file).read_text())["converged"] is False
    assert (results / file).read_bytes() == (stored / file).read_bytes()
