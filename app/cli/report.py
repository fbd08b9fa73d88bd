"""Write the files of one result, and describe it on the screen."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from bsrcontrol.cli.request import Request
from bsrcontrol.results.solution import Result, Simulation, Solution
from bsrcontrol.results.staging import staged
from bsrcontrol.results.summary_file import destination, to_json, write_text

FILES = [
    "solution.xdmf",
    "solution.h5",
    "solution.png",
    "summary.json",
    "sensor-fit.csv",
    "schedule.csv",
]
_LOCAL = ", at a local optimum: with a nonlinear term there may be others"


def publish(
    result: Solution | Simulation, request: Request, output: Path, meshing: float
) -> tuple[str, str | None]:
    """Write the files. Return the report, and the reason if the solve missed its tolerance."""
    folder = destination(output, "summary.json", result.converged, request.comm)
    with staged(folder, request.comm) as stage:
        start = time.perf_counter()
        result.write_xdmf(stage / "solution.xdmf")
        if result.problem.period and result.problem.actuators:
            result.write_schedule(stage / "schedule.csv")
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
        "time": _period(summary),
        "cost": result.cost is not None and f"{result.cost:.6e}{_LOCAL * ('optimum' in summary)}",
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


def _period(summary: dict[str, Any]) -> str | None:
    if "times" not in summary:
        return None
    text = "{steps} step(s) to t = {end_time:g}".format(**summary["problem"])
    if "final_misfit" in summary:
        text += f", final misfit {summary['final_misfit']:.6g}"
    return f"{text}; norms and tags are integrated over time, and powers are means"


def _actuators(rows: list[dict[str, Any]]) -> list[str]:
    width = max((len(row["where"]) for row in rows), default=0)
    line = f"{{:{max(width, 8)}}} {{:>14}} {{:>14}}  {{}}".format
    if rows and "energy" in rows[0]:
        table = [line(r["where"], f"{r['peak_power']:.6g}", f"{r['energy']:.6g}", "") for r in rows]
        total = line("total", "", f"{sum(row['energy'] for row in rows):.6g}", "see schedule.csv")
        return [
            text.rstrip()
            for text in ("", line("actuator", "peak power", "energy", ""), *table, total)
        ]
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
    values = np.transpose([sensors.at(time).values for time in result.times] or [sensors.values])
    residuals = result.fitted.reshape(values.shape) - values
    worst = np.unravel_index(abs(residuals).argmax(), residuals.shape)
    when = f" at t = {result.times[worst[1]]:g}" if len(result.times) else ""
    return (
        f"{len(residuals):,}, largest residual {residuals[worst]:.3g} in row "
        f"{sensors.rows[worst[0]]}{when}; see sensor-fit.csv"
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
