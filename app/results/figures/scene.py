"""What a figure shows, as plain values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsrcontrol.meshes import MeshHierarchy


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """This rank's part of some fields on the finest level, with the words around them.

    Attributes:
        hierarchy: The meshes.
        title: The heading.
        state: u at the owned and ghost vertices.
        cell_control: f, one value for each cell.
        target: û at the owned and ghost vertices. Without it there is no misfit either.
        controlled: The share of each cell that lies in the control region; None for everywhere.
        observed: Likewise for the observed region.
        history: The relative residuals. Without any, their panel is left out.
        history_title: The heading of that panel.
        history_label: What its x axis counts.
    """

    hierarchy: MeshHierarchy
    title: str
    state: np.ndarray
    cell_control: np.ndarray
    target: np.ndarray | None = None
    controlled: np.ndarray | None = None
    observed: np.ndarray | None = None
    history: Sequence[float] = ()
    history_title: str = "convergence"
    history_label: str = "iteration"
