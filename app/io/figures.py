"""Pictures of solutions. They use matplotlib without pyplot, and so need no display."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from bsrcontrol.io.surface import Surface, gather_surface
from bsrcontrol.meshes.errors import on_root
from bsrcontrol.results.solution import Solution

DPI = 110


def plot_solution(path: Path, solution: Solution) -> None:
    """Target, state, misfit, control and convergence."""
    problem = solution.problem
    target, state = solution.target.x.array, solution.state.x.array
    misfit = state - target
    if problem.observe_region is not None:
        misfit *= problem.observe_region.at_vertices(problem.hierarchy.levels[-1]) >= 0.5
    surface = gather_surface(problem.hierarchy, [target, state, misfit, solution.control.x.array])
    on_root(
        problem.hierarchy.comm, lambda: _draw_solution(surface, solution).savefig(path, dpi=DPI)
    )


def plot_l_curve(path: Path, solutions: Sequence[Solution]) -> None:
    """The size of the control against the misfit, for each β."""

    def draw() -> None:
        figure = Figure((6, 4.5), layout="constrained")
        axes = figure.subplots()
        ordered = sorted(solutions, key=lambda solution: solution.problem.beta)
        points = np.array([(solution.misfit, solution.control_norm) for solution in ordered])
        axes.plot(*points.T, "o-")
        for solution, point in zip(ordered, points, strict=True):
            label = f"β = {solution.problem.beta:g}" + (
                "" if solution.converged else " (not converged)"
            )
            axes.annotate(label, point, xytext=(6, 5), textcoords="offset points")
        scale = "log" if (points > 0).all() else "linear"
        axes.set(
            xscale=scale,
            yscale=scale,
            xlabel="misfit ‖u − û‖",
            ylabel="control ‖f‖",
            title="L-curve",
        )
        axes.margins(0.15)
        axes.grid(alpha=0.3, which="both")
        figure.savefig(path, dpi=DPI)

    on_root(solutions[0].problem.hierarchy.comm, draw)


def _draw_solution(surface: Surface, solution: Solution) -> Figure:
    x, y, target, state, misfit, control = np.nan_to_num(surface.points.T)
    width, height = np.ptp(solution.problem.hierarchy.bounds, axis=0)[:2]
    figure = Figure((12.5, 1.3 + 6.2 * np.clip(height / width, 0.45, 1.1)), layout="constrained")
    panels = figure.subplot_mosaic("tsh;mch", width_ratios=[1, 1, 0.7])
    cut = "" if surface.z is None else f",  cut at z = {surface.z:g}"
    norms = f"‖u − û‖ = {solution.misfit:.3g},  ‖f‖ = {solution.control_norm:.3g}"
    figure.suptitle(f"β = {solution.problem.beta:g},  {norms}{cut}")
    _draw_history(panels["h"], solution)
    if not len(surface.triangles):
        return figure

    mesh, shared = Triangulation(x, y, surface.triangles), np.concatenate([target, state])
    for key, title, values, signed in (
        ("t", "target û", target, False),
        ("s", "state u", state, False),
        ("m", "misfit u − û", misfit, True),
        ("c", "control f", control, True),
    ):
        reach = np.abs(values).max() or 1.0
        low, high = (-reach, reach) if signed else (shared.min(), shared.max())
        colours = "RdBu_r" if signed else "viridis"
        image = panels[key].tripcolor(
            mesh, values, shading="gouraud", cmap=colours, vmin=low, vmax=high
        )
        panels[key].set(title=title, aspect="equal", facecolor="0.85", xmargin=0, ymargin=0)
        figure.colorbar(image, shrink=0.85)
    return figure


def _draw_history(axes: Axes, solution: Solution) -> None:
    history = np.array(solution.residual_history)
    axes.plot(history, "o-")
    axes.set(
        title=f"convergence of {solution.method}",
        xlabel="iteration" if solution.problem.is_linear else "Newton step",
        ylabel="relative residual",
        yscale="log" if (history > 0).any() else "linear",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
