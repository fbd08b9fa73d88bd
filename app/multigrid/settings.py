"""The methods and their settings. This module loads nothing heavy."""

from dataclasses import dataclass
from typing import Any

# The middle of the range of ÃM̃ over the high frequencies, by dimension: see `bsrcontrol lfa`.
BSR_ALPHA = {2: 4 / 3, 3: 1.16}

_PAPER = {"cycle": "W", "pre": 1, "post": 1, "krylov": False}
_CYCLES = {"cycle": "V", "pre": 1, "post": 1, "krylov": True}

# The settings that each method has, with their defaults. For `bsr`, α depends on the dimension.
DEFAULTS: dict[str, dict[str, Any]] = {
    "bsr": {**_CYCLES, "alpha": None, "inner": "auto"},
    "bsr-paper": {
        **_PAPER,
        "alpha": 3 / 2,
        "omega": 9 / 8,
        "inner_cycles": 3,
        "jacobi_weight": 0.8,
    },
    "bsr-exact": {**_PAPER, "alpha": 1.0, "omega": 3 / 4},
    "bsr-diagonal": {**_PAPER, "alpha": 1.0, "omega": 8 / 7},
    "collective": _CYCLES,
    "direct": {},
}
PAPER_METHODS = ("bsr-paper", "bsr-exact", "bsr-diagonal")
INNER_SOLVES = ("local", "cycle", "exact")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A method with every setting filled in. `Solver` documents them."""

    method: str
    may_switch: bool = False  # the user named no method, so `bsr` may give way to `collective`
    rtol: float = 1e-8
    max_iterations: int = 200
    cycle: str = "V"
    pre: int = 1
    post: int = 1
    krylov: bool = False
    alpha: float = 1.0
    omega: float = 1.0
    inner: str = "auto"
    inner_cycles: int | None = None
    jacobi_weight: float = 0.8

    def describe(self) -> dict[str, Any]:
        """The settings that matter to this method."""
        names = ["rtol", "max_iterations", *DEFAULTS[self.method]]
        return {name: getattr(self, name) for name in names}
