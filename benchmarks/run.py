"""Run the benchmark's parts, and write their tables and the plot to a folder."""

import argparse
from pathlib import Path

import accuracy
import actuators
import any_mesh
import estimates
import fitting
import own_forms
import speed
import transient
import versions
from measure import Plan

# These take under ten minutes together, and all parts a few hours.
HEADLINES = {
    "square": speed.square,
    "small": speed.small,
    "plate": speed.plate,
    "any-peers": any_mesh.peers,
}
PARTS = HEADLINES | {
    "cube": speed.cube,
    "command": speed.command,
    "small-beta": speed.small_beta,
    "slow-peers": speed.slow_peers,
    "growth": speed.growth,
    "largest": speed.largest,
    "bounds": speed.bounds,
    "memory": speed.memory,
    "tables": speed.tables,
    "actuators": actuators.speed,
    "actuator-counts": actuators.counts,
    "schedules": actuators.schedules,
    "transient": transient.speed,
    "transient-nonlinear": transient.nonlinear,
    "transient-counts": transient.counts,
    "versions": versions.compare,
    "staircase": versions.staircase,
    "estimates": estimates.effectivity,
    "estimate-cost": estimates.cost,
    "tolerance": estimates.tolerance,
    "fit-field": fitting.field,
    "form-agreement": own_forms.agreement,
    "form-counts": own_forms.counts,
    "form-heat": own_forms.heat,
    "form-peers": own_forms.peers,
    "adjoint-bounds": own_forms.bounds,
    "counts": accuracy.counts,
    "contraction": accuracy.contraction,
    "agreement": accuracy.agreement,
    "any-counts": any_mesh.counts,
    "any-files": any_mesh.files,
    "any-command": any_mesh.command,
    "any-large-peers": any_mesh.large_peers,
    "any-ranks": any_mesh.ranks,
    "any-reading": any_mesh.reading,
    "any-dirichlet": any_mesh.dirichlet,
    "jobs": speed.jobs,
    "first-run": speed.first_run,
    "any-growth": any_mesh.growth,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "parts", nargs="*", choices=[*PARTS, "all"], help=f"default: {' '.join(HEADLINES)}"
)
parser.add_argument("--repeats", type=int, default=3, help="runs behind each median")
parser.add_argument("--coarser", type=int, default=0, help="so many refinements fewer, for a trial")
parser.add_argument("--output", type=Path, default=Path("results/benchmark"))
parser.add_argument(
    "--meshes", type=Path, default=Path("results/meshes"), help="where generated meshes are kept"
)
parser.add_argument("--old-python", type=Path, help="the Python of an older version, to compare")
parser.add_argument("--files", type=Path, nargs="+", default=[], help="the meshes of any-files")
arguments = parser.parse_args()

arguments.output.mkdir(parents=True, exist_ok=True)
plan = Plan(
    arguments.repeats,
    arguments.coarser,
    arguments.output.resolve(),
    arguments.meshes.resolve(),
    arguments.old_python and arguments.old_python.absolute(),  # resolving would leave its venv
    tuple(path.resolve() for path in arguments.files),
)
for name in PARTS if "all" in arguments.parts else arguments.parts or HEADLINES:
    report = f"## {name}\n\n{PARTS[name](plan)}\n"
    (arguments.output / f"{name}.md").write_text(report, encoding="utf-8")
    print(report, flush=True)
