"""The estimated discretisation error against the true one, what it costs, and the tolerance."""

import sys
from pathlib import Path

from any_mesh import FINE, mesh_file
from measure import GAUSSIAN, Plan, medians, solve, table

ROOT = Path(__file__).resolve().parents[1]


def effectivity(_: Plan) -> str:
    """The true errors, and the estimates over them."""
    sys.path.append(str(ROOT / "tests"))
    from bsrcontrol.estimation import estimator

    import true_errors

    rows = []
    cases = [(name, False) for name in true_errors.CASES]
    for name, as_given in cases + [(name, True) for name in true_errors.ON_SIMPLICES]:
        if as_given:
            estimator.AFFORDABLE = 0  # as on a mesh that is too large for a reference
        result = true_errors.run(name, 0, as_given)
        finer = true_errors.run(name, 2 if name == "cube" else 3, as_given)
        true, estimated = true_errors.true_errors(result, finer), result.discretisation_error
        cells = [
            f"{true[key]:.1e}, × {(estimated[key] or 0) / true[key]:.2f}" if key in true else ""
            for key in ("control", "state", "cost")
        ]
        rows.append([name + ", by defects" * as_given, result.summary()["vertices"], *cells])
        print(rows[-1], file=sys.stderr, flush=True)
    return table(["problem", "vertices", "control", "state", "cost"], rows)


def cost(plan: Plan) -> str:
    """The seconds of the estimate over those of set-up and solve."""
    square = ("--target", GAUSSIAN, "--refine")
    given = {kind: ("--mesh", mesh_file(plan, kind, size)) for kind, size in FINE.items()}
    cases = {
        "square, h = 1/1024": (*square, plan.refine(8)),
        "with bounds, h = 1/512": (*square, plan.refine(7), "--lower", 0, "--upper", 20),
        "L-shape, h = 1/1024": ("--mesh", "l-shape", "--target", 1, "--refine", plan.refine(8)),
        "layers, h = 1/256": ("--target", 1, "--beta", 1e-8, "--refine", plan.refine(6)),
        "cube, h = 1/64": ("--mesh", "cube", *square, plan.refine(4)),
        "in time, h = 1/128": (*square, plan.refine(5), "--end-time", 1, "--steps", 32),
        "layers, h = 1/1024": ("--target", 1, "--beta", 1e-8, "--refine", plan.refine(8)),
        "cube, h = 1/128": ("--mesh", "cube", *square, plan.refine(5)),
        "triangles as given": (*given["triangles"], "--cells", "keep", *square, 0),
        "tetrahedra as given": (*given["tetrahedra"], "--cells", "keep", *square, 0),
    }
    rows = []
    for name, options in cases.items():
        found = medians({name: solve(*options, "--estimate")}, plan.repeats)[name]
        seconds = [found[phase] for phase in ("assemble", "time", "estimate")]
        rows.append([name, *seconds, found["estimate"] / found["time"]])
    return table(["problem", "assembly", "set-up + solve", "estimate", "ratio"], rows)


def tolerance(plan: Plan) -> str:
    """The vertices and the seconds that --tolerance takes, and uniform refinement beside it."""
    corner = ("--mesh", "l-shape", "--target", 1, "--beta", 1e-2)
    layers = ("--mesh", "l-shape", "--target", 1, "--beta", 1e-8)
    cases = {
        "layers, 3·10⁻³": ("--target", 1, "--beta", 1e-8, "--tolerance", 3e-3),
        "layers on the L-shape, 10⁻³": (*layers, "--tolerance", 1e-3),
        "the same, refine 8": (*layers, "--refine", 8),
        "the same, refine 9": (*layers, "--refine", 9),
        "L-shape, 10⁻³": (*corner, "--tolerance", 1e-3),
        "L-shape, refine 5": (*corner, "--refine", 5),
    }
    for name in ("chuck", "cold_plate", "furnace", "quench"):
        cases[name] = (ROOT / "examples" / f"{name}.toml", "--tolerance", 0.01)
    rows = []
    for name, options in cases.items():
        found = medians({name: solve(*options, "--estimate")}, plan.repeats)[name]
        work = sum(found[phase] for phase in ("mesh", "assemble", "time", "estimate"))
        rows.append([name, f"{found['vertices']:,}", f"{found['error']:.1e}", work, found["wall"]])
    return table(["problem", "vertices", "estimate", "seconds", "process"], rows)
