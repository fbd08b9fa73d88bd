"""Levels, cycles and smoothers. This package sees matrices, never a mesh or a file."""

from bsrcontrol.multigrid.cycle import Level, Multigrid
from bsrcontrol.multigrid.operators import Operator

__all__ = ["Level", "Multigrid", "Operator"]
