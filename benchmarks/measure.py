"""Run commands as processes of their own, and keep the median of each figure."""

import json
import math
import os
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
MESHES = HERE.parent / "tests" / "meshes" / "stress"
PLATE = MESHES / "plate_with_hole.msh"
GAUSSIAN = "exp(-64*((x - 0.5)^2 + (y - 0.5)^2))"
JUMP = "x*y + (x > 0.3)"
BETAS = ("1e-2", "1e-4", "1e-6", "1e-8", "1e-10")
# Longer runs are not repeated, or the slowest peers alone would take hours.
LONG_RUN_SECONDS = 25

type Command = list[str]
type Figures = dict[str, float]


@dataclass(frozen=True)
class Plan:
    """How often to repeat, how many refinements to leave out, and the other options of run.py."""

    repeats: int
    coarser: int
    output: Path
    meshes: Path
    old_python: Path | None = None
    files: tuple[Path, ...] = ()

    def refine(self, full: int) -> int:
        return max(full - self.coarser, 1)


def script(name: str, *arguments: object, ranks: int = 1) -> Command:
    """A script of this folder, which prints a JSON object."""
    return python(HERE / name, *arguments, ranks=ranks)


def solve(*options: object, ranks: int = 1) -> Command:
    """The whole command, from the interpreter's start to the last file.

    Peers give no estimate of the discretisation error, so that is left out unless it is asked for.
    """
    return python("-m", "bsrcontrol", "solve", "--json", "--no-estimate", *options, ranks=ranks)


def python(*arguments: object, ranks: int = 1) -> Command:
    """This interpreter, under the mpiexec that belongs to it."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def as_old(plan: Plan, command: Command) -> Command:
    """The same command in the version of `--old-python`, which may have no estimate to skip."""
    return [str(plan.old_python), *(word for word in command[1:] if word != "--no-estimate")]


def run(command: Command, limit: float = 0, may_fail: bool = False) -> Figures:
    """The numbers that a command prints, with its `wall` seconds and its `peak` memory in GB.

    One that ends by an alarm, its own or that after `limit` seconds, is marked as `stopped`.
    So is one that fails, if it `may_fail`.
    """
    environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or a checkout is compiled in every run
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        with subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=log,
            preexec_fn=lambda: signal.alarm(math.ceil(limit)),
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        if os.waitstatus_to_exitcode(status) == -signal.SIGALRM or (status and may_fail):
            output = b'{"stopped": 1}'
        elif status:
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()}")
    printed = json.loads(output)
    printed |= printed.get("seconds", {})
    printed["error"] = (printed.get("discretisation_error") or {}).get("control")
    figures = {key: value for key, value in printed.items() if isinstance(value, int | float)}
    if "solve" in figures:
        figures["time"] = figures["setup"] + figures["solve"]
    return figures | {"wall": wall, "peak": usage.ru_maxrss * 1024 / 1e9}


def medians[Key: Hashable](
    commands: dict[Key, Command], repeats: int, pause: float = 0
) -> dict[Key, Figures]:
    """The commands take turns, so that a slow minute of the machine falls on all of them.

    With a `pause` of some seconds before each, none gets the memory that the last has just freed.
    """
    runs: dict[Key, list[Figures]] = {key: [] for key in commands}
    for _ in range(repeats):
        for key, command in commands.items():
            if runs[key] and runs[key][0]["wall"] > LONG_RUN_SECONDS:
                continue
            time.sleep(pause)
            runs[key].append(run(command))
            print(f"{key}: {runs[key][-1]['wall']:.1f} s", file=sys.stderr, flush=True)
    return {
        key: {name: statistics.median(one[name] for one in all_runs) for name in all_runs[0]}
        for key, all_runs in runs.items()
    }


def table(header: list[str], rows: list[list[object]]) -> str:
    """Markdown, with three significant digits."""

    def cell(value: object) -> str:
        return f"{value:#.3g}".rstrip(".") if isinstance(value, float) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)
