"""Meshes that are already fine, as `meshing.py` makes them: counts, times and memory."""

from pathlib import Path

from measure import (
    BETAS,
    GAUSSIAN,
    Command,
    Figures,
    Plan,
    as_old,
    medians,
    run,
    script,
    solve,
    table,
)

KINDS = ("triangles", "layer", "quadrilaterals", "tetrahedra")
# About so many times the vertices after splitting.
SPLIT = {"triangles": 6, "layer": 6, "tetrahedra": 24}
# The vertices of each file, and the gain over an older version at which that may be stopped.
COMMANDS = {
    "triangles": (130_000, {"keep": 12, "split": 4}),
    "tetrahedra": (43_000, {"keep": 50, "split": 8}),
}
FINE = {"triangles": 266_000, "tetrahedra": 129_000}
LARGE = {"triangles": 1_000_000, "tetrahedra": 500_000}
# The options and ranks of each count, and how many of them each size gets.
JUMP = ("--core", 1000)
COLUMNS = [(JUMP, 1), ((), 1), (JUMP, 2), (JUMP, 4)]
# A virtual machine's host takes freed memory back within so many seconds. Without that pause, one
# rank would get all that two have freed, which is quick, but two need more than one has freed.
IDLE_SECONDS = 6
COUNTED = {10**4: 4, 10**5: 3}


def counts(plan: Plan) -> str:
    """The fewest and the most iterations over β, with κ = 1 and with 1000 in the core."""
    rows = []
    for size, columns in COUNTED.items():
        for kind in KINDS:
            for cells, share in {"keep": 1, "split": SPLIT.get(kind)}.items():
                if share:
                    case = ("bsr", mesh_file(plan, kind, size // share), 0, "--cells", cells)
                    results = [
                        run(script("counts.py", *case, *core, ranks=ranks))
                        for core, ranks in COLUMNS[:columns]
                    ]
                    rows.append([kind, cells, *_spans(results), *[""] * (len(COLUMNS) - columns)])
    return table(["mesh", "cells", "vertices", "jump", "κ = 1", "jump, 2 ranks", "4 ranks"], rows)


def files(plan: Plan) -> str:
    """The same for the files of `--files`, refined to 10,000 vertices or more."""
    rows = []
    for path in plan.files:
        for cells in ("keep", "split"):
            case = ("bsr", path, 0, "--cells", cells, "--at-least", 10_000 >> 2 * plan.coarser)
            results = [run(script("counts.py", *case, ranks=ranks)) for ranks in (1, 2, 4)]
            rows.append([path.name, cells, *_spans(results)])
    return table(["file", "cells", "vertices", "1 rank", "2", "4"], rows)


def command(plan: Plan) -> str:
    """The whole command, beside that of the version which `--old-python` runs."""
    _compile_kernels(plan)
    rows = []
    for kind, (size, gains) in COMMANDS.items():
        mesh = mesh_file(plan, kind, size)
        results = medians({c: _solve(mesh, "--cells", c) for c in gains}, plan.repeats)
        old = None
        if plan.old_python:
            limit = 1.05 * max(gain * results[cells]["wall"] for cells, gain in gains.items())
            old = results["old"] = run(_old(plan, mesh), limit, may_fail=True)  # out of memory
        for name, r in results.items():
            phases = [r.get(phase, "") for phase in ("mesh", "assemble", "setup", "solve", "write")]
            gain = _ratio(old, old["wall"] / r["wall"]) if old and r is not old else ""
            rows.append([kind, name, _vertices(r), *phases, _ratio(r, r["wall"]), r["peak"], gain])
    header = "mesh|run|vertices|read|assemble|set-up|solve|write|process|peak GB|old/process"
    return table(header.split("|"), rows)


def reading(plan: Plan) -> str:
    """Reading and checking the finer triangles, beside the version which `--old-python` runs."""
    new = _solve(mesh_file(plan, "triangles", FINE["triangles"]), "--cells", "keep")
    commands = {"this version": new} | ({"old": as_old(plan, new)} if plan.old_python else {})
    for command in commands.values():
        run(command)
    results = medians(commands, 2 * plan.repeats - 1)
    rows = [
        [name, r["mesh"], r["mesh"] / results["this version"]["mesh"]]
        for name, r in results.items()
    ]
    return table(["version", "seconds", "ratio"], rows)


def dirichlet(plan: Plan) -> str:
    """The iterations for a Dirichlet control on all sides, and the levels that are left."""
    rows, sizes = [], {kind: (10_000, FINE.get(kind, 100_000)) for kind in KINDS}
    for kind, size in [(name, count) for name in sizes for count in sizes[name]]:
        options = ("--cells", "keep", "--dirichlet-control", "rest", "--target", "x*y + (x > 0.3)")
        found = [
            run(_solve(mesh_file(plan, kind, size), *options, "--beta", b)) for b in BETAS[::2]
        ]
        cells = [f"{r['iterations']} ({r['levels']} levels, {r['time']:.2g} s)" for r in found]
        rows.append([kind, _vertices(found[0]), *cells])
    return table(["mesh", "vertices", "β = 10⁻²", "10⁻⁶", "10⁻¹⁰"], rows)


def peers(plan: Plan) -> str:
    """Set-up and solve with `--cells keep`, beside PRESB on GAMG and on BoomerAMG."""
    return _beside_presb(plan, FINE)


def large_peers(plan: Plan) -> str:
    """The same on larger meshes."""
    return _beside_presb(plan, LARGE)


def ranks(plan: Plan) -> str:
    """One rank and two. Two whole solves at once show what the machine's cores can gain."""
    given = mesh_file(plan, "triangles", LARGE["triangles"])
    cases = {
        "triangles": ("collective", given, 0, 1e-4, "--cells", "keep"),
        "square": ("bsr", "square", plan.refine(9), 1e-4),
    }
    rows = []
    for name, case in cases.items():
        commands = {count: script("case.py", *case, ranks=count) for count in (1, 2)}
        commands[0] = script("case.py", *case, "--apart", ranks=2)
        run(commands[2])  # it compiles what is missing
        one, two, both = medians(commands, plan.repeats, IDLE_SECONDS).values()
        times = [f"{r['time']:.3g} ({r['iterations']:.0f})" for r in (one, two, both)]
        rows.append([name, *times, one["time"] / two["time"], 2 * one["time"] / both["time"]])
    return table(["case", "one rank", "two", "two solves at once", "gain", "theirs"], rows)


def _beside_presb(plan: Plan, sizes: dict[str, int]) -> str:
    _compile_kernels(plan)
    rows = []
    for kind, size in sizes.items():
        case = (mesh_file(plan, kind, size), 0, 1e-4, "--cells", "keep")
        solvers = ("collective", "bsr", "presb-gamg", "presb-boomeramg")
        results = medians({s: script("case.py", s, *case) for s in solvers}, plan.repeats)
        for solver, r in results.items():
            times = [r[name] for name in ("setup", "solve", "time")]
            ratio = r["time"] / results[solvers[0]]["time"]
            rows.append(
                [kind, _vertices(r), solver, f"{r['iterations']:.0f}", *times, ratio, r["peak"]]
            )
    header = "mesh|vertices|solver|iterations|set-up|solve|time|time/collective|peak GB"
    return table(header.split("|"), rows)


def growth(plan: Plan) -> str:
    """The whole command with `--cells keep`, on a mesh and on one with ten times the vertices."""
    _compile_kernels(plan)
    rows = []
    for kind, size in LARGE.items():
        commands = {
            n: _solve(mesh_file(plan, kind, n), "--cells", "keep") for n in (size // 10, size)
        }
        small, large = medians(commands, plan.repeats).values()
        rows += [[kind, _vertices(r), r["mesh"], r["wall"], r["peak"]] for r in (small, large)]
        ratios = (large[name] / small[name] for name in ("vertices", "mesh", "wall", "peak"))
        rows.append(["ratio", *ratios])
    return table(["mesh", "vertices", "read", "process", "peak GB"], rows)


def mesh_file(plan: Plan, kind: str, vertices: int) -> Path:
    """A file of about so many vertices, which is made once."""
    vertices = max(vertices >> 2 * plan.coarser, 200)
    path = plan.meshes / f"{kind}-{vertices}.msh"
    if not path.exists():
        plan.meshes.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part.msh")
        run(script("meshing.py", kind, vertices, unfinished))
        unfinished.rename(path)
    return path


def _solve(mesh: Path, *options: object) -> Command:
    return solve("--mesh", mesh, "--refine", 0, "--target", GAUSSIAN, *options)


def _old(plan: Plan, mesh: Path) -> Command:
    return as_old(plan, _solve(mesh))


def _compile_kernels(plan: Plan) -> None:
    """Fill the caches of FFCx and numba, on meshes large enough for algebraic levels."""
    full = Plan(plan.repeats, 0, plan.output, plan.meshes)
    for kind in LARGE:
        large, small = (mesh_file(full, kind, 10_000 // share) for share in (1, SPLIT[kind]))
        run(_solve(large, "--cells", "keep", "--method", "bsr"))
        run(_solve(large, "--cells", "keep", "--method", "collective"))
        run(_solve(small))
        if plan.old_python:
            run(_old(plan, mesh_file(full, kind, 200)))


def _spans(results: list[Figures]) -> list[str]:
    counts = [[result[beta] for beta in BETAS] for result in results]
    return [_vertices(results[0]), *(f"{min(values)}–{max(values)}" for values in counts)]


def _vertices(result: Figures) -> str:
    return f"{result['vertices']:,.0f}" if "vertices" in result else ""


def _ratio(result: Figures, value: float) -> str:
    """A figure that is a lower bound if the run was stopped."""
    return f"{'> ' * ('stopped' in result)}{value:#.3g}".rstrip(".")
