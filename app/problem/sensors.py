"""Readings of the state at points."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bsrcontrol.data.data_file import DataFile
from bsrcontrol.data.syntax import split_file_name
from bsrcontrol.errors import InputError
from bsrcontrol.meshes import MeshHierarchy


@dataclass(frozen=True, eq=False)
class Sensors:
    """All sensors, on every rank.

    Attributes:
        description: Where they came from.
        points: (n, dim).
        values: What each has read.
        weights: What each counts in the misfit.
        rows: The row of each in its file or array, counted from 1.
    """

    description: str
    points: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    rows: np.ndarray

    @property
    def is_transient(self) -> bool:
        """Whether the readings depend on time. If so, use what `at` gives."""
        return False

    @property
    def has_transient_weights(self) -> bool:
        """Whether the weights do."""
        return False

    def at(self, time: float) -> "Sensors":
        """The same sensors, with their readings and weights at one time."""
        return self


def create_sensors(given: Any, hierarchy: MeshHierarchy) -> Sensors:
    """From a table in a file, or from rows of coordinates, a value and perhaps a weight."""
    if isinstance(given, str):
        given = DataFile(*(split_file_name(given) or [given]))
    if isinstance(given, Path | DataFile):
        sensors = _read(DataFile(given) if isinstance(given, Path) else given, hierarchy)
    else:
        sensors = _from_rows(given, hierarchy.dim)
    if not sensors.weights.any():
        raise InputError(f"sensors: {sensors.description} has no sensor with a positive weight")
    return sensors


def _read(file: DataFile, hierarchy: MeshHierarchy) -> Sensors:
    from bsrcontrol.data.files import read_on_root  # its libraries are slow to import
    from bsrcontrol.data.tables import read_readings

    path, dim = Path(file.path), hierarchy.dim
    table = read_on_root(
        path, f"sensors: {file}", hierarchy.comm, lambda: read_readings(path, dim, file.field)
    )
    return Sensors(str(file), table.points[:, :dim], table.values, table.weights, table.rows)


def _from_rows(given: Any, dim: int) -> Sensors:
    try:
        table = np.atleast_2d(np.array(given, float))
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] not in (dim + 1, dim + 2):
        axes = ", ".join("xyz"[:dim])
        raise InputError(f"sensors must be a file, or rows of {axes}, a value and perhaps a weight")
    weights = table[:, -1] if table.shape[1] > dim + 1 else np.ones(len(table))
    for row in np.flatnonzero(~np.isfinite(table).all(axis=1) | (weights < 0))[:1]:
        raise InputError(f"sensors: row {row + 1} is not finite, or has a negative weight")
    rows = np.arange(1, len(table) + 1)
    return Sensors(f"an array of {len(table)} rows", table[:, :dim], table[:, dim], weights, rows)
