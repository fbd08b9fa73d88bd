"""Write the files of one result, and describe it on the screen."""

import time
from pathlib import Path
from typing import Any

from bsrcontrol.cli.request import Request
from bsrcontrol.results.solution import Result, Simulation, Solution
from bsrcontrol.results.staging import staged
from bsrcontrol.results.summary_file import destination, to_json, write_text
from bsrcontrol.results.xdmf import write_xdmf

FILES = ["solution.xdmf", "solution.h5", "solution.png", "summary.json", "sensor-fit.csv"]


def publish(
    result: Solution | Simulation, request: Request, output: Path, meshing: float
) -> tuple[str, str | None]:
    """Write the files. Return the report, and the reason if the solve missed its tolerance."""
    folder = destination(output, "summary.json", result.converged, request.comm)
    with staged(folder, request.comm) as stage:
        start = time.perf_counter()
        write_xdmf(stage / "solution.xdmf", result.problem.hierarchy, result.all_fields)
        if result.problem.sensors:
            result.write_sensors(stage / "sensor-fit.csv")
        if request.wants_plot:
            result.plot(stage / "solution.png", request.values.get("plot_plane"))
        result.seconds.update(mesh=meshing, write=time.perf_counter() - start)
        summary = to_json(result.summary())
        write_text(stage / "summary.json", summary, request.comm)

    report = summary if request.values.get("json") else _describe(result, folder)
    return (
        report,
        None if result.converged else f"{result.message}. The last iterate is in {folder}",
    )


def _describe(result: Solution | Simulation, folder: Path) -> str:
    summary = result.summary()
    rows = {
        "result": _verdict(result),
        "size": "{unknowns:,} unknowns, {levels} level(s), {ranks} rank(s)".format(**summary),
        "cost": result.cost is not None and f"{result.cost:.6e}",
        "misfit": result.misfit is not None and f"{result.misfit:.6e}{_remaining(result)}",
        "control": f"{result.control_norm:.6e}",
        "by tag": ", ".join(
            f"{tag} {power:.6g}" for tag, power in result.control_by_tag.items() if power
        ),
        "source": result.problem.sensors
        and summary["source_power"]
        and f"power {summary['source_power']:.6g}",
        "boundary": "boundary_power" in summary and f"power {summary['boundary_power']:.6g}",
        "sensors": _sensors(result),
        "limits": _limits(summary.get("state_active_vertices")),
        "beta": isinstance(result, Solution) and _smoothing(result),
        "seconds": ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in result.seconds.items()),
        "written": f"{folder}/solution.xdmf",
    }
    lines = [f"{name:8} {row}" for name, row in rows.items() if row]
    return "\n".join([*lines, *_actuators(summary.get("actuators", []))])


def _actuators(rows: list[dict[str, Any]]) -> list[str]:
    width = max((len(row["where"]) for row in rows), default=0)
    line = f"{{:{max(width, 8)}}} {{:>14}} {{:>14}}  {{}}".format
    table = [
        line(r["where"], f"{r['amplitude']:.6g}", f"{r['power']:.6g}", r.get("held_by") or "")
        for r in rows
    ]
    total = line("total", "", f"{sum(row['power'] for row in rows):.6g}", "")
    head = line("actuator", "amplitude", "power", "held by" * any("held_by" in r for r in rows))
    return [text.rstrip() for text in ("", head, *table, total)] if rows else []


def _limits(count: int | None) -> str | None:
    if not count:
        return None if count is None else "the state stays within its bounds"
    return f"the state is at a bound at {count:,} {'vertex' if count == 1 else 'vertices'}"


def _sensors(result: Result) -> str | None:
    if (sensors := result.problem.sensors) is None:
        return None
    residuals = result.fitted - sensors.values
    worst = abs(residuals).argmax()
    return (
        f"{len(residuals):,}, largest residual {residuals[worst]:.3g} in row {sensors.rows[worst]}"
        "; see sensor-fit.csv"
    )


def _verdict(result: Result) -> str:
    steps = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    if (outer := result.summary().get("newton_steps")) is not None:
        steps = f"{outer} outer step{'s' * (outer != 1)} ({steps})"
    return (
        f"{'converged' if result.converged else 'NOT CONVERGED'}: {result.method}, {steps}, "
        f"residual {result.residual:.1e}, estimated error {result.error_estimate:.1e}"
    )


def _remaining(result: Result) -> str:
    if not isinstance(result, Solution) or not result.uncontrolled_misfit:
        return ""
    share = 100 * result.misfit / result.uncontrolled_misfit
    if share >= 999.5:  # bounds force a control where next to none was needed
        return f", against {result.uncontrolled_misfit:.3g} uncontrolled"
    return f", {share:.3g}% of the uncontrolled misfit"


def _smoothing(solution: Solution) -> str:
    if not solution.problem.controls_domain or not solution.problem.observes_domain:
        return f"{solution.problem.beta:g}"
    lengths = " to ".join(dict.fromkeys(f"{length:.3g}" for length in solution.smoothing_length))
    return f"{solution.problem.beta:g}, smoothing length {lengths}"
