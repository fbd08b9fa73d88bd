"""Run the benchmark's parts, and write their tables and the plot to a folder."""

import argparse
from pathlib import Path

import accuracy
import devices
import speed
from measure import Plan

PARTS = {
    "square": speed.square,
    "plate": speed.plate,
    "growth": speed.growth,
    "command": speed.command,
    "bounds": speed.bounds,
    "memory": speed.memory,
    "tables": speed.tables,
    "devices": devices.speed,
    "device-counts": devices.counts,
    "counts": accuracy.counts,
    "contraction": accuracy.contraction,
    "agreement": accuracy.agreement,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", choices=PARTS, help="default: all")
parser.add_argument("--repeats", type=int, default=3, help="runs behind each median")
parser.add_argument("--coarser", type=int, default=0, help="so many refinements fewer, for a trial")
parser.add_argument("--output", type=Path, default=Path("results/benchmark"))
arguments = parser.parse_args()

arguments.output.mkdir(parents=True, exist_ok=True)
plan = Plan(arguments.repeats, arguments.coarser, arguments.output.resolve())
for name in arguments.parts or PARTS:
    report = f"## {name}\n\n{PARTS[name](plan)}\n"
    (arguments.output / f"{name}.md").write_text(report, encoding="utf-8")
    print(report, flush=True)
