"""Times and memory. Each part returns Markdown, with ratios between runs that took turns."""

import functools
import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import GAUSSIAN, HERE, PLATE, Figures, Plan, as_old, medians, run, script, solve, table

OURS = ("bsr", "collective")
PEERS = ("presb", "minres", "reduced-cg", "mumps")
# These are so far behind that one run says enough.
SLOW = PEERS[1:]
PHASES = ("mesh", "assemble", "setup", "solve", "estimate", "write", "time", "wall")


def square(plan: Plan) -> str:
    """The fastest solvers at h = 1/1024."""
    return _side_by_side("square", plan.refine(8), 2 * plan.repeats - 1, PEERS[:1])


def small_beta(plan: Plan) -> str:
    """Every solver there at β = 10⁻⁸."""
    return _side_by_side("square", plan.refine(8), plan.repeats, PEERS, beta="1e-8")


def small(plan: Plan) -> str:
    """Every solver at h = 1/256. Such short runs scatter more, so there are more of them."""
    return _side_by_side("square", plan.refine(6), 2 * plan.repeats + 1, PEERS)


def plate(plan: Plan) -> str:
    """The fastest solvers on an unstructured mesh of 1.4 million vertices."""
    return _side_by_side(PLATE, plan.refine(7), plan.repeats, PEERS[:1])


def cube(plan: Plan) -> str:
    """The same on the cube at h = 1/128."""
    return _side_by_side("cube", plan.refine(5), plan.repeats, PEERS[:1])


def slow_peers(plan: Plan) -> str:
    """Every solver once, on the large meshes. On the cube, factors fit up to h = 1/64."""
    cases = {
        "The square": ("square", plan.refine(8), 1, PEERS),
        "The plate": (PLATE, plan.refine(7), 1, PEERS),
        "The cube, h = 1/64": ("cube", plan.refine(4), 1, PEERS),
        "The cube, h = 1/128": ("cube", plan.refine(5), 1, PEERS[:2]),
    }
    return "\n\n".join(f"{name}:\n\n{_side_by_side(*case)}" for name, case in cases.items())


def growth(plan: Plan) -> str:
    """Time against unknowns, on the square."""
    depths = range(plan.refine(5), plan.refine(8) + 1)
    cases = [*itertools.product((*OURS, *PEERS), depths)]
    cases += itertools.product((*OURS, "presb"), [depths[-1] + 1])
    _compile_kernels()
    results = medians(
        {c: script("case.py", c[0], "square", c[1], 1e-4) for c in cases}, plan.repeats
    )

    figure, rows = Figure(figsize=(6.5, 4.5), layout="constrained"), []
    axes = figure.subplots()
    for solver in (*OURS, *PEERS):
        unknowns, times = np.array(
            [(r["unknowns"], r["time"]) for case, r in results.items() if case[0] == solver]
        ).T
        axes.loglog(unknowns, times, "o-" if solver in OURS else ".--", label=solver)
        rows.append([solver, *times, *[""] * (len(depths) + 1 - len(times)), times[-1] / times[-2]])
    axes.set(xlabel="unknowns", ylabel="set-up and solve (s)", title="Square, β = 10⁻⁴, one core")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(plan.output / "growth.png", dpi=110)
    sizes = [f"h = 1/{4 << depth}" for depth in (*depths, depths[-1] + 1)]
    return table(["solver", *sizes, "last step"], rows)


def command(plan: Plan) -> str:
    """The whole command, beside DOLFINx creating the same mesh and assembling K and M."""
    depth, options = plan.refine(8), ("--target", GAUSSIAN, "--refine")
    commands = {
        "DOLFINx alone, h = 1/1024": script("baseline.py", 4 << depth),
        "h = 1/1024": solve(*options, depth),
        "h = 1/2048": solve(*options, depth + 1),
        "h = 1/2048, two ranks": solve(*options, depth + 1, ranks=2),
        "h = 1/64": solve(*options, 4),
    }
    _compile_kernels()
    run(script("baseline.py", 4))
    results = medians(commands, plan.repeats)
    results["the cube, h = 1/128"] = run(solve(*options, plan.refine(5), "--mesh", "cube"))
    return _phases(results)


def jobs(plan: Plan) -> str:
    """The chuck as a solid and the furnace, as whole commands with their estimates."""
    files = {
        "chuck": HERE / "chuck_solid.toml",
        "furnace": HERE.parent / "examples" / "furnace.toml",
    }
    for file in files.values():
        run(solve(file))
    return _phases(
        medians({n: solve(file, "--estimate") for n, file in files.items()}, plan.repeats)
    )


def first_run(plan: Plan) -> str:
    """What a run with empty caches takes beyond the next, beside the version of `--old-python`."""
    new = solve("--target", "x*y")
    commands = {"this version": new} | ({"old": as_old(plan, new)} if plan.old_python else {})
    extra: dict[str, list[float]] = {name: [] for name in commands}
    for _, (name, command) in itertools.product(range(plan.repeats), commands.items()):
        with tempfile.TemporaryDirectory() as folder:
            cold = ["env", f"XDG_CACHE_HOME={folder}", f"NUMBA_CACHE_DIR={folder}", *command]
            extra[name].append(run(cold)["wall"] - run(cold)["wall"])
    own = np.median(extra["this version"])
    rows = [[name, np.median(seconds), np.median(seconds) / own] for name, seconds in extra.items()]
    return table(["version", "seconds of compilation", "ratio"], rows)


def largest(plan: Plan) -> str:
    """The whole command once at h = 1/4096: 34 million unknowns."""
    _compile_kernels()
    return _phases({"h = 1/4096": run(solve("--target", GAUSSIAN, "--refine", plan.refine(10)))})


def bounds(plan: Plan) -> str:
    """Semismooth Newton beside L-BFGS-B, at h = 1/512."""
    cases = list(itertools.product(("1e-4", "1e-6", "1e-7"), (*OURS, "l-bfgs-b")))
    for method in OURS:
        run(script("bounded.py", method, 3, 1e-6))
    results = medians(
        {(b, s): script("bounded.py", s, plan.refine(7), b) for b, s in cases}, plan.repeats
    )
    rows = [
        [
            *case,
            f"{r['iterations']:.0f}",
            r["time"],
            r["time"] / results[case[0], "bsr"]["time"],
            f"{r['residual']:.0e}",
            f"{r['control_norm']:.4f}",
        ]
        for case, r in results.items()
    ]
    return table(["β", "solver", "steps", "time", "time/bsr", "residual", "‖f‖"], rows)


def memory(plan: Plan) -> str:
    """Peak memory of the whole command, in single runs."""
    bounded = ("--lower", -10, "--upper", 30)
    general = (*bounded, "--diffusion", "1 + x", "--reaction", "y", "--control-region", "x < 0.7")
    cases = {
        "square, h = 1/1024": ("square", 8),
        "the same with bounds": ("square", 8, *bounded),
        "and with κ, c and a region": ("square", 8, *general),
        "cube, h = 1/128": ("cube", 5),
        "the same with collective": ("cube", 5, "--method", "collective"),
        "cube, h = 1/64, bounds, κ, c and a region": ("cube", 4, *general),
    }
    rows = []
    for name, (mesh, depth, *options) in cases.items():
        r = run(
            solve("--target", GAUSSIAN, "--mesh", mesh, "--refine", plan.refine(depth), *options)
        )
        per_unknown = f"{1e9 * r['peak'] / r['unknowns']:.0f}"
        rows.append(
            [name, f"{r['unknowns']:,}", r["iterations"], r["wall"], r["peak"], per_unknown]
        )
    return table(
        ["problem", "unknowns", "iterations", "process", "peak GB", "bytes an unknown"], rows
    )


def tables(plan: Plan) -> str:
    """Reading logs of 20 sensors."""
    return subprocess.check_output(script("reading.py", 100_000 >> 2 * plan.coarser), text=True)


def _side_by_side(
    mesh: str | Path, depth: int, repeats: int, peers: tuple[str, ...], beta: str = "1e-4"
) -> str:
    _compile_kernels()
    commands = {solver: script("case.py", solver, mesh, depth, beta) for solver in (*OURS, *peers)}
    results = medians({s: command for s, command in commands.items() if s not in SLOW}, repeats)
    results |= medians({s: command for s, command in commands.items() if s in SLOW}, 1)
    rows = [
        [
            solver,
            f"{r['iterations']:.0f}",
            *(r[name] for name in ("setup", "solve", "time")),
            *(r["time"] / results[ours]["time"] for ours in OURS),
            r["peak"],
            f"{r['residual']:.0e}",
        ]
        for solver, r in results.items()
    ]
    header = "solver|iterations|set-up|solve|time|time/bsr|time/collective|peak GB|residual"
    return table(header.split("|"), rows)


def _phases(results: dict[str, Figures]) -> str:
    rows = [[name, *(r.get(key, "") for key in PHASES), r["peak"]] for name, r in results.items()]
    header = "run|mesh|assemble|set-up|solve|estimate|write|time|process|peak GB"
    return table(header.split("|"), rows)


@functools.cache
def _compile_kernels() -> None:
    """Fill the caches of FFCx and numba, so that no timed run compiles."""
    for mesh, depth in {"square": 5, PLATE: 4, "cube": 3}.items():
        for solver in (*OURS, "presb"):
            run(script("case.py", solver, mesh, depth, 1e-4))
    run(solve("--refine", 5, "--target", GAUSSIAN, ranks=2))
