"""Images and NumPy arrays, spread over a box."""

import logging
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from bsrcontrol.data.samples import Grid
from bsrcontrol.errors import InputError

logger = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp")
MAX_SAMPLES = 64_000_000
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP")
_BITS_PER_SAMPLE = 258
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601


def read_image(path: Path, box: np.ndarray, black: float, white: float) -> Grid:
    """The brightness of an upright image whose outer edges are those of the box."""
    too_large = InputError(f"it has more than {MAX_SAMPLES:,} pixels; scale it down")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            if image.width * image.height > MAX_SAMPLES:
                raise too_large
            if (frames := getattr(image, "n_frames", 1)) > 1:
                logger.warning("%s has %d frames; the first is used", path, frames)
            ImageOps.exif_transpose(image, in_place=True)
            brightness = _brightness(image, path)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Exception as error:  # a damaged file can raise anything
        raise InputError(f"not a complete image ({error})") from None

    # A single row or column is doubled, so that there is something to interpolate between.
    brightness = np.broadcast_to(brightness, np.maximum(brightness.shape, 2))
    values = black + (white - black) * brightness[::-1].T.astype(float)
    edges = [np.linspace(box[0, axis], box[1, axis], values.shape[axis] + 1) for axis in range(2)]
    return Grid([(edge[1:] + edge[:-1]) / 2 for edge in edges], _finite(values))


def read_array(path: Path, box: np.ndarray) -> Grid:
    """An array indexed [y, x] or [z, y, x], whose outermost entries lie on the box."""
    try:
        array = np.lib.format.open_memmap(path, "r")  # never unpickles, and checks the size first
    except Exception as error:
        raise InputError(f"not a complete .npy file of numbers ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"it must hold real numbers, not {array.dtype}")
    if not 2 <= array.ndim <= box.shape[1] or min(array.shape) < 2:
        wanted = "[y, x]" if box.shape[1] == 2 else "[z, y, x] or [y, x]"
        raise InputError(f"it must be a grid {wanted}, at least 2 wide, not of shape {array.shape}")
    if array.size > MAX_SAMPLES:
        raise InputError(f"it has more than {MAX_SAMPLES:,} entries; thin it out")
    if array.shape[1:] == (3,) and len(array) > 9:
        logger.warning("%s is read as a grid 3 wide; save rows of x, y, value as .csv", path)
    axes = [np.linspace(box[0, k], box[1, k], size) for k, size in enumerate(array.shape[::-1])]
    return Grid(axes, _finite(np.array(array, float)).T)


def _brightness(image: Image.Image, path: Path) -> np.ndarray:
    """0 for black and 1 for white, row by row from the top."""
    if image.mode == "F":
        return np.asarray(image)
    if image.mode.startswith("I"):
        values, bits = np.asarray(image), getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE, [16])
        if values.min() < 0 or bits[0] > 16:
            raise InputError("signed or 32-bit integers have no white; save 16-bit or float pixels")
        return values / (2 ** bits[0] - 1)
    pixels = np.asarray(image.convert("RGBA"))
    darkness = ((255 - pixels[..., :3]) @ _LUMA) / (255 * _LUMA.sum())
    if pixels[..., 3].min() < 255:
        logger.warning("%s has transparent parts, which count as white", path)
        darkness *= pixels[..., 3] / np.float32(255)
    return np.clip(1 - darkness, 0, 1)


def _finite(values: np.ndarray) -> np.ndarray:
    for place in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"it is not finite: entry {place.tolist()} is {values[tuple(place)]}")
    return values
