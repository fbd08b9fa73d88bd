"""The methods that users can name, and the choice among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from bsrcontrol.algebra.blocks import BlockOperator
from bsrcontrol.algebra.operators import Solve
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.algebra.systems.riccati import Riccati, riccati_work
from bsrcontrol.errors import InputError, suggest
from bsrcontrol.multigrid.method import CHEAP_TO_FACTORISE, MOST_TO_FACTORISE, Features, Method
from bsrcontrol.multigrid.parameters import BSR_ALPHA, PUBLISHED, SIMPLEX_ALPHA, SPLIT_ALPHA
from bsrcontrol.multigrid.smoothers import bsr, collective, lines, published, strip

# Operations that take a few seconds, and about a minute.
QUICK_RICCATI_WORK, MOST_RICCATI_WORK = 1.5e10, 2e11
_INNER_SOLVES = ("local", "cycle", "exact")
_NEEDS_WHOLE_MASS = (
    "with an observe-region, other misfits or state bounds (it inverts the plain mass)"
)


@dataclass(frozen=True, kw_only=True)
class Collective(Method):
    """Point-block incomplete factorisation, which applies to every problem."""

    name = "collective"

    tries_riccati: bool = True
    relies_on_riccati: bool = False

    @property
    def is_cheap(self) -> bool:
        return self.relies_on_riccati or super().is_cheap

    def for_rough_weights(self) -> Method:
        """The barrier of a bound on u differs in each step, which the recursion cannot take."""
        size = max(CHEAP_TO_FACTORISE[self.dim], 0 if self.relies_on_riccati else self.direct_size)
        return replace(self, direct_size=size, tries_riccati=False, relies_on_riccati=False)

    @classmethod
    def defaults(cls, features: Features) -> dict[str, Any]:
        strips = {"has_strips": True, "post": 2} if features.controls_uneven_sides else {}
        return {"has_thin_cells": features.has_thin_cells, **strips}

    def select(self, levels: Sequence[Matrices]) -> Sequence[Matrices]:
        levels = super().select(levels)
        return strip.without_covered_levels(levels, self.dim) if self.has_strips else levels

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        if not levels[-1].scheme.is_steady:
            return [lines.TimeLines(level, beta, self.has_strips) for level in levels[1:]]
        return [collective.BlockCholesky(level, beta, self.has_strips) for level in levels[1:]]

    def factorise(self, level: Matrices, beta: float) -> Solve:
        is_large = level.K.size > CHEAP_TO_FACTORISE[self.dim]
        if is_large and self.tries_riccati and riccati_work(level) <= MOST_RICCATI_WORK:
            return Riccati(level, beta)
        return super().factorise(level, beta)

    def stronger(self, levels: Sequence[Matrices]) -> Method | None:
        """In time, the finest level that Riccati's recursion solves quickly.

        Next, a Dirichlet control gets its strips.
        """
        quick = [level for level in levels[1:] if riccati_work(level) <= QUICK_RICCATI_WORK]
        if quick and self.krylov and self.tries_riccati:
            return replace(self, direct_size=quick[-1].K.size, relies_on_riccati=True)
        lacks_strips = levels[-1].is_penalised and not self.has_strips
        if lacks_strips and len(levels) > 1 and self.krylov and strip.can_help(levels):
            return replace(self, has_strips=True)
        return Method.stronger(replace(self, relies_on_riccati=False), levels)


@dataclass(frozen=True, kw_only=True)
class Bsr(Method):
    """Braess–Sarazin relaxation for general meshes. `automatic` is the H⁻¹ of inner = "auto"."""

    name = "bsr"
    options = (*Method.options, "alpha", "inner")
    choices: ClassVar = Method.choices | {"inner": ("auto", *_INNER_SOLVES)}
    needs_inverse_mass = True

    alpha: float = BSR_ALPHA[2]
    inner: str = "auto"
    automatic: str = _INNER_SOLVES[0]

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        """An algebraic level has no A, and gets the collective smoother."""
        algebraic = [collective.BlockCholesky(m, beta) for m in levels[1:] if not m.is_mesh]
        return [*algebraic, *bsr.create_smoothers(levels, beta, self.alpha, self._inner)]

    @classmethod
    def defaults(cls, features: Features) -> dict[str, Any]:
        """The skewed cells of a split mesh need more smoothing, unless refinement evens them."""
        if features.on_fine_split_mesh:
            return {"alpha": SPLIT_ALPHA[features.dim], "post": 2}
        alphas = SIMPLEX_ALPHA if features.on_simplices else BSR_ALPHA
        return {"alpha": alphas[features.dim], "has_thin_cells": features.has_thin_cells}

    @classmethod
    def obstacle(cls, features: Features) -> str | None:
        if not features.is_plain_diffusion:
            return "with velocity, nonlinearity or end-time (it needs a symmetric, linear equation)"
        if features.order > 1:
            return "with order 2 (its inverse of the mass matrix is for first order)"
        return None if features.observes_everywhere else _NEEDS_WHOLE_MASS

    def advice(self) -> str:
        return "try method collective" if self.krylov else super().advice()

    def stronger(self, levels: Sequence[Matrices]) -> Method | None:
        """A stronger H⁻¹, or `collective` where that would not help.

        Where the control is held in places, what slows BSR is the Schur complement's error on a
        mesh that is coarser than the layer at their edge. A better H⁻¹ only makes that worse.
        """
        if self.inner == "auto" and len(levels) > 1:
            is_small = levels[-1].K.size <= MOST_TO_FACTORISE[self.dim]
            solves = _INNER_SOLVES if is_small and levels[0].is_mesh else _INNER_SOLVES[:-1]
            if levels[-1].is_controlled and self.automatic in solves[:-1]:
                return replace(self, automatic=solves[solves.index(self.automatic) + 1])
            if not self.is_named and not (levels[-1].is_controlled and levels[0].is_mesh):
                return self._as_collective()
        return super().stronger(levels)

    def for_rough_weights(self) -> Method:
        if self.is_named:
            return super().for_rough_weights()
        return self._as_collective().for_rough_weights()

    def remarks(self) -> dict[str, str]:
        return {"inner": self._inner}

    @property
    def _inner(self) -> str:
        return self.automatic if self.inner == "auto" else self.inner

    def _as_collective(self) -> Collective:
        return Collective(**{field.name: getattr(self, field.name) for field in fields(Method)})


@dataclass(frozen=True, kw_only=True)
class Direct(Method):
    """MUMPS on the finest level, refined by the outer iteration."""

    name = "direct"
    options = ()
    factorisations = 1.0

    direct_size: float = math.inf

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        return []

    def advice(self) -> str:
        return "the factors are too inexact: raise beta, or lessen the contrast in the coefficients"


@dataclass(frozen=True, kw_only=True)
class BsrExact(Method):
    """He's smoother on the full system, with an exact Schur solve."""

    name = "bsr-exact"
    options = (*Method.options, "alpha", "omega")
    needs_inverse_mass = True
    factorisations = 2.0

    cycle: str = "W"
    krylov: bool = False
    alpha: float = PUBLISHED[name][0]
    omega: float = PUBLISHED[name][1]

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        return published.create_smoothers(levels, beta, self.alpha, self.omega)

    def create_system(self, level: Matrices, beta: float) -> BlockOperator:
        return level.full_system(beta)

    def select(self, levels: Sequence[Matrices]) -> Sequence[Matrices]:
        return [level for level in levels if level.is_mesh]

    @classmethod
    def obstacle(cls, features: Features) -> str | None:
        if obstacle := Bsr.obstacle(features):
            return obstacle
        if not features.controls_freely_everywhere:
            return (
                "with a control-region, bounds, sparsity or other controls "
                "(it needs a free control everywhere)"
            )
        if features.on_simplices:
            return "on triangles or tetrahedra (its published parameters are for Q1)"
        return "in 3D (its published parameters are for 2D)" if features.dim == 3 else None

    def advice(self) -> str:
        return "the published smoothers are made for uniform grids; use method bsr"

    def stronger(self, levels: Sequence[Matrices]) -> None:
        """The published methods run as published."""


@dataclass(frozen=True, kw_only=True)
class BsrPaper(BsrExact):
    """He's smoother with V-cycles for the Schur solve."""

    name = "bsr-paper"
    options = (*BsrExact.options, "inner_cycles", "jacobi_weight")
    factorisations = 0.5

    alpha: float = PUBLISHED[name][0]
    omega: float = PUBLISHED[name][1]
    inner_cycles: int = 3
    jacobi_weight: float = 0.8

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        return published.create_smoothers(
            levels,
            beta,
            self.alpha,
            self.omega,
            inner_cycles=self.inner_cycles,
            jacobi_weight=self.jacobi_weight,
        )


@dataclass(frozen=True, kw_only=True)
class BsrDiagonal(BsrExact):
    """He's smoother with diag(M)⁻¹ for A."""

    name = "bsr-diagonal"
    needs_inverse_mass = False
    factorisations = 1.0

    alpha: float = PUBLISHED[name][0]
    omega: float = PUBLISHED[name][1]

    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        return published.create_smoothers(levels, beta, self.alpha, self.omega, diagonal=True)


METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (Bsr, BsrPaper, BsrExact, BsrDiagonal, Collective, Direct)
}


def find_method(name: str | None) -> type[Method]:
    """The method of this name, or the default."""
    if name is not None and name not in METHODS:
        raise InputError(f"unknown method {name!r}; {suggest(str(name), METHODS)}")
    return Bsr if name is None else METHODS[name]


def choose_method(name: str | None, settings: dict[str, Any], features: Features) -> Method:
    """The named method, or else `bsr` wherever that applies and is not slower."""
    is_slower = features.on_fine_simplices and settings.keys().isdisjoint(["alpha", "inner"])
    avoids_bsr = Bsr.obstacle(features) or features.controls_boundary or is_slower
    kind, fallback = find_method(name), Collective if avoids_bsr else Bsr
    if name is None:
        kind = fallback
    elif obstacle := kind.obstacle(features):
        raise InputError(f"method {name} does not apply {obstacle}; use {fallback.name} or direct")
    kind.check(settings)
    settings = kind.defaults(features) | settings
    return kind(dim=features.dim, is_named=name is not None, **settings)
