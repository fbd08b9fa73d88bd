"""Choose the method for a problem, and check its settings."""

import logging
import math
from numbers import Integral, Real
from typing import Any

from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.errors import InputError, suggest
from bsrcontrol.multigrid.cycle import SHAPES
from bsrcontrol.multigrid.settings import BSR_ALPHA, DEFAULTS, INNER_SOLVES, PAPER_METHODS, Settings

logger = logging.getLogger(__name__)

_CHOICES = {"cycle": tuple(SHAPES), "inner": ("auto", *INNER_SOLVES), "krylov": (True, False)}
_LEAST = {"pre": 0, "post": 0, "inner_cycles": 1, "max_iterations": 1}


def check_settings(method: str | None, given: dict[str, Any]) -> None:
    """Refuse an unknown method, and a setting that is invalid or that the method does not have."""
    if method is not None and method not in DEFAULTS:
        raise InputError(f"unknown method {method!r}; {suggest(str(method), DEFAULTS)}")
    own = ["rtol", "max_iterations", *DEFAULTS[method or "bsr"]]
    for key, value in given.items():
        name = key.replace("_", "-")
        if key not in own:
            raise InputError(
                f"{name} does not apply to method {method or 'bsr'}, which has {', '.join(own)}"
            )
        if key in _CHOICES:
            valid, wanted = value in _CHOICES[key], f"one of {', '.join(map(str, _CHOICES[key]))}"
        elif key in _LEAST:
            valid = isinstance(value, Integral) and int(value) >= _LEAST[key]
            wanted = f"a whole number, {_LEAST[key]} or more"
        else:
            limit = 1 if key == "rtol" else math.inf
            valid = isinstance(value, Real) and 0 < float(value) < limit
            wanted = "between 0 and 1" if key == "rtol" else "positive and finite"
        if not valid:
            raise InputError(f"{name} must be {wanted}, not {value!r}")
    if given.get("pre") == given.get("post") == 0:
        raise InputError("pre and post cannot both be 0: a cycle needs some smoothing")


def choose_settings(
    discretisation: Discretisation, method: str | None, given: dict[str, Any]
) -> Settings:
    """Fill in the defaults. An unspecified method is `bsr` wherever that applies."""
    obstacle, may_switch = _obstacle(discretisation, method or "bsr"), method is None
    if obstacle and method is not None:
        remedy = "collective" if _obstacle(discretisation, "bsr") else "bsr"
        raise InputError(f"method {method} does not apply {obstacle}; use {remedy} or direct")
    if obstacle:
        method = "collective"
        check_settings(method, given)
        if discretisation.level.comm.rank == 0:
            logger.warning("bsr does not apply %s, so the method is collective", obstacle)
    method = method or "bsr"
    defaults = dict(DEFAULTS[method])
    if method == "bsr":
        defaults["alpha"] = BSR_ALPHA[discretisation.level.dim]
    return Settings(method=method, may_switch=may_switch, **(defaults | given))


def _obstacle(discretisation: Discretisation, method: str) -> str | None:
    if method.startswith("bsr") and discretisation.observed is not None:
        return "with an observe-region (it inverts a mass matrix that is then singular)"
    if method in PAPER_METHODS:
        if discretisation.controlled is not None or not discretisation.problem.is_linear:
            return "with a control-region, bounds or sparsity (it needs a free control everywhere)"
        if discretisation.level.dim == 3:
            return "in 3D (its published parameters are for 2D)"
    return None
