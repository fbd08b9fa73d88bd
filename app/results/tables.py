"""Results as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from bsrcontrol.discrete.output import SensorFit


def tabulate_sensors(fits: Sequence[SensorFit], times: np.ndarray | None = None) -> str:
    """`row` is that of the sensors' own file, and the residual is fitted less value."""
    axes = "xyz"[: fits[0].sensors.points.shape[1]]
    names = ["row", *axes, "value", "weight", "fitted", "residual"]
    rows: list[Sequence[object]] = []
    for index, fit in enumerate(fits):
        sensors, fitted = fit.sensors, fit.fitted
        columns = [sensors.rows, *sensors.points.T, sensors.values, sensors.weights]
        columns += [fitted, fitted - sensors.values]
        columns += [] if times is None else [np.full(len(fitted), times[index])]
        rows += zip(*(column.tolist() for column in columns), strict=True)
    return _to_csv([names if times is None else [*names, "t"], *rows])


def tabulate_schedule(times: np.ndarray, names: Sequence[str], amplitudes: np.ndarray) -> str:
    """A row for each time, and a column for each actuator."""
    return _to_csv([["t", *names], *np.column_stack([times, *amplitudes]).tolist()])


def _to_csv(rows: Iterable[Sequence[object]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().removesuffix("\n")
