"""What the tests of the released interface share."""

from pathlib import Path

import pytest

PROBLEMS = Path(__file__).parent / "problems"
STORED = Path(__file__).parent / "stored"


def near(released):
    """Equal to a figure of the release, whichever way a solve reaches its tolerance."""
    return pytest.approx(released, rel=1e-5)


def includes(actual, released):
    """Whether a dictionary has the released items. It may have more."""
    return released.items() <= actual.items()
