"""Pictures of what a smoother does to each frequency."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bsrcontrol.errors import InputError
from bsrcontrol.paper.fourier import FourierAnalysis

TICKS = (np.linspace(-np.pi, np.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])


def plot_amplification(path: Path, analyses: Sequence[FourierAnalysis]) -> None:
    """A panel for each analysis, with the low frequencies boxed. 3D shows the plane θ₃ = θ₂."""
    figure = Figure((3.4 * len(analyses) + 1, 3.8), layout="constrained")
    angles = np.linspace(-np.pi, np.pi, 128)  # an even count leaves out zero
    theta = np.stack(np.meshgrid(angles, angles), axis=-1)
    panels = figure.subplots(1, len(analyses), squeeze=False, sharey=True)[0]
    for axes, analysis in zip(panels, analyses, strict=True):
        values = analysis.amplification(theta[..., [0, 1, 1][: analysis.dim]])
        image = axes.pcolormesh(angles, angles, values, vmin=0, vmax=1, cmap="magma")
        axes.add_patch(Rectangle((-np.pi / 2,) * 2, np.pi, np.pi, fill=False, color="c", ls="--"))
        parameters = f"α = {analysis.alpha:.3g}, ω = {analysis.omega:.3g}"
        title = (
            f"{analysis.method}: {parameters}\nsmoothing factor {analysis.smoothing_factor():.3f}"
        )
        axes.set_title(title, fontsize="medium")
        axes.set(xlabel="θ₁", aspect="equal")
        axes.set_xticks(*TICKS)
        axes.set_yticks(*TICKS)
    panels[0].set_ylabel("θ₂" if analyses[0].dim == 2 else "θ₂ = θ₃")
    figure.colorbar(image, ax=panels, label="amplification", extend="max", shrink=0.8)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise InputError(f"plot: cannot write {path}: {error}") from None
