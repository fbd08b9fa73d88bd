"""Colour scales that spend their range on the values shown. NaN is not shown."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap

# Values that agree to this relative difference are one value and its rounding errors.
SAME = 1e-11
# A field that spans less of a common scale would look uniform on it.
MIN_SHARE = 0.2


@dataclass(frozen=True)
class Scale:
    """The colours from one value to another."""

    colours: Colormap
    low: float
    high: float


def value_range(values: np.ndarray) -> tuple[float, float]:
    """The least and the largest value shown. They are equal if only rounding parts them."""
    shown = values[np.isfinite(values)]
    low, high = (float(shown.min()), float(shown.max())) if shown.size else (0.0, 0.0)
    return (high, high) if high - low <= SAME * max(-low, high) else (low, high)


def level_scale(values: np.ndarray, *compared: np.ndarray) -> Scale:
    """A scale in common with the compared fields, unless that hides how this one varies."""
    low, high = value_range(values)
    lowest, highest = value_range(np.concatenate([values, *compared]))
    if low == high or high - low >= MIN_SHARE * (highest - lowest):
        low, high = lowest, highest
    if low == high:
        margin = abs(low) / 100 or 1.0
        low, high = low - margin, high + margin
    return Scale(colormaps["viridis"], low, high)


def signed_scale(values: np.ndarray) -> Scale:
    """Blue below zero and red above, without the colours that no value takes."""
    low, high = value_range(values)
    if low == high:
        low, high = (min(low, 0), max(high, 0)) if low else (-1, 1)
    ends = np.array([low, high]) / max(-low, high)
    # Values of one sign get all shades of their colour, but white stays reserved for zero.
    if low > 0:
        ends[0] = min(ends[0], 0.15)
    if high < 0:
        ends[1] = max(ends[1], -0.15)
    shades = colormaps["RdBu_r"]((1 + np.linspace(ends[0], ends[1], 256)) / 2)
    return Scale(ListedColormap(shades), low, high)
