"""Pictures of solutions. They use matplotlib without pyplot, and so need no display."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from bsrcontrol.meshes.errors import on_root
from bsrcontrol.results.figures.colours import Scale, level_scale, signed_scale, value_range
from bsrcontrol.results.figures.layout import Box, Layout, arrange
from bsrcontrol.results.figures.outline import Outline, trace_outline
from bsrcontrol.results.figures.plane import AXES, Plane
from bsrcontrol.results.figures.scene import Scene
from bsrcontrol.results.figures.surface import Surface, gather_surface

DPI = 110
OUTSIDE, BLANK = "0.85", "white"
# Colour and width. The wider line goes first, so that both show where the regions coincide.
PENS = {"observed region": ("#ff9500", 2.0), "control region": ("#f018d8", 1.0)}
# A part of a region that is smaller than this many inches gets a ring instead of an outline.
SPECK = 0.06


def plot_scene(path: Path, scene: Scene, plane: Plane | None = None) -> None:
    """Save target, state, misfit, control and convergence, as far as given. Collective."""
    surface = gather_surface(scene, plane)
    on_root(scene.hierarchy.comm, lambda: draw_scene(scene, surface).savefig(path, dpi=DPI))


def plot_l_curve(
    path: Path,
    comm: MPI.Comm,
    *,
    betas: Sequence[float],
    misfits: Sequence[float],
    control_norms: Sequence[float],
    converged: Sequence[bool],
) -> None:
    """Save the size of the control against the misfit, for each β. Collective."""

    def draw() -> None:
        figure = Figure((6, 4.5), layout="constrained")
        axes = figure.subplots()
        order = np.argsort(betas)
        points = np.column_stack([misfits, control_norms])[order]
        axes.plot(*points.T, "o-")
        for run, point in zip(order, points, strict=True):
            label = f"β = {betas[run]:g}" + ("" if converged[run] else " (not converged)")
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

    on_root(comm, draw)


def draw_scene(scene: Scene, surface: Surface) -> Figure:
    """The figure of a gathered surface. Its axes carry the labels "state", "control" and so on."""
    bounds = scene.hierarchy.bounds[:, surface.axes]
    extent = np.ptp(bounds, axis=0)
    layout = arrange(extent, 2 if surface.target is None else 4, len(scene.history) > 0)
    speck_size = SPECK * extent / layout.panels[0][2:]
    shares = {"observed region": surface.observed, "control region": surface.controlled}
    outlines = {
        name: trace_outline(surface.corners, share, speck_size)
        for name, share in shares.items()
        if share is not None
    }

    figure = Figure(layout.size, dpi=DPI)
    title = ",  ".join([scene.title, *_remarks(surface, layout)])
    figure.suptitle(title, y=1 - 0.12 / layout.size[1], wrap=True)
    fields = _fields(surface, outlines.get("observed region"))
    for (name, symbol, values, scale), box, bar_box in zip(
        fields, layout.panels, layout.bars, strict=True
    ):
        axes, bar = _add_axes(figure, box, name), _add_axes(figure, bar_box, f"{name} colours")
        _draw_field(axes, bar, surface.corners, values, scale)
        _draw_frame(axes, box, bounds, surface.axes)
        low, high = value_range(values)
        is_constant = low == high and np.isfinite(values).any()
        axes.set_title(f"{name} {symbol}" + (f" = {low:.8g}" if is_constant else ""))
        for region, outline in outlines.items():
            _draw_outline(axes, outline, region)
    if outlines:
        _draw_legend(figure, outlines)
    if layout.history:
        _draw_history(_add_axes(figure, layout.history, "history"), scene)
    return figure


def _remarks(surface: Surface, layout: Layout) -> Iterator[str]:
    """How the picture differs from the whole domain at true scale."""
    if surface.plane:
        yield f"cut at {surface.plane}" + ("" if len(surface.corners) else " (outside the mesh)")
    for axis, factor in zip(surface.axes, layout.stretch, strict=True):
        if factor != 1:
            yield f"{AXES[axis]} stretched {factor:g}×"
    if surface.is_coarsened:
        yield "drawn on a coarser mesh"


def _fields(surface: Surface, observed: Outline | None) -> list[tuple[str, str, np.ndarray, Scale]]:
    """The name, symbol, values at the corners and colour scale of each panel."""
    state, flat = surface.state, surface.control[:, None].repeat(3, axis=1)
    control = ("control", "f", flat, signed_scale(flat))
    if surface.target is None:
        return [("state", "u", state, level_scale(state)), control]
    target = np.where(observed.inside[:, None] if observed else True, surface.target, np.nan)
    misfit = state - target
    return [
        ("target", "û", target, level_scale(target, state)),
        ("state", "u", state, level_scale(state, target)),
        ("misfit", "u − û", misfit, signed_scale(misfit)),
        control,
    ]


def _add_axes(figure: Figure, box: Box, label: str) -> Axes:
    return figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)), label=label)


def _draw_field(
    axes: Axes, bar: Axes, corners: np.ndarray, values: np.ndarray, scale: Scale
) -> None:
    bar.set_visible(bool(np.isfinite(values).any()))
    if not len(corners):
        return
    # The strongest come last, so that their neighbours do not cover those smaller than a pixel.
    order = np.argsort(np.nan_to_num(np.abs(values).max(axis=1), nan=-1))
    x, y = corners[order].reshape(-1, 2).T
    # Triangles share no corners, so a value per cell is flat; this draws faster than polygons.
    image = axes.tripcolor(
        Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)),
        values[order].ravel(),
        shading="gouraud",
        cmap=scale.colours.with_extremes(bad=BLANK),
        vmin=scale.low,
        vmax=scale.high,
        rasterized=True,
    )
    axes.figure.colorbar(image, cax=bar)
    _plain_numbers(bar)
    bar.yaxis.OFFSETTEXTPAD = 7  # lifts the power of ten clear of the top label
    bar.yaxis.get_offset_text().set(x=0, horizontalalignment="left")


def _draw_frame(axes: Axes, box: Box, bounds: np.ndarray, coordinates: list[int]) -> None:
    axes.set(xlim=bounds[:, 0], ylim=bounds[:, 1], facecolor=OUTSIDE)
    axes.set_xlabel(AXES[coordinates[0]], labelpad=1)
    axes.set_ylabel(AXES[coordinates[1]], rotation=0, labelpad=8, verticalalignment="center")
    for axis, room in ((axes.xaxis, box[2] / 0.65), (axes.yaxis, box[3] / 0.4)):
        ticks = MaxNLocator(min(int(room) or 1, 10), steps=[1, 2, 2.5, 5, 10], min_n_ticks=1)
        axis.set_major_locator(ticks)
    _plain_numbers(axes)


def _plain_numbers(axes: Axes) -> None:
    """Write 293.02, not 0.02 and an offset."""
    axes.ticklabel_format(useOffset=False, useMathText=True, scilimits=(-4, 5))
    axes.tick_params(labelsize=9)


def _draw_outline(axes: Axes, outline: Outline, region: str) -> None:
    colour, width = PENS[region]
    pen: dict[str, Any] = {"color": colour, "clip_on": False, "zorder": 3, "label": region}
    lines = LineCollection(list(outline.segments), linewidth=width, capstyle="round", **pen)
    axes.add_collection(lines, autolim=False)
    axes.plot(*outline.specks.T, "o", fillstyle="none", markersize=12, mew=width, **pen)


def _draw_legend(figure: Figure, outlines: dict[str, Outline]) -> None:
    handles = [Line2D([], [], color=PENS[name][0], linewidth=PENS[name][1]) for name in outlines]
    labels = [
        name if outline.inside.any() else f"{name} (not on this cut)"
        for name, outline in outlines.items()
    ]
    figure.legend(handles, labels, loc="lower center", ncols=2, frameon=False, reverse=True)


def _draw_history(axes: Axes, scene: Scene) -> None:
    history = np.array(scene.history)
    axes.plot(history, "o-")
    axes.set(
        title=scene.history_title,
        xlabel=scene.history_label,
        ylabel="relative residual",
        yscale="log" if (history > 0).any() else "linear",
    )
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
