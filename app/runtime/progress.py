"""Keep the log of an inner solve, which repeats in every step, off the screen."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_progress() -> Iterator[None]:
    """Warnings still pass, and everything does at the level DEBUG."""
    logger = logging.getLogger("bsrcontrol")
    level = logger.level
    if logger.getEffectiveLevel() == logging.INFO:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
