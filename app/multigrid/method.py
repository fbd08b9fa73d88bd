"""What a method is: its settings, the matrices it needs, where it applies and what to advise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, ClassVar

from bsrcontrol.algebra.blocks import BlockOperator
from bsrcontrol.algebra.direct import factorise_blocks
from bsrcontrol.algebra.operators import Solve
from bsrcontrol.algebra.systems.matrices import Matrices
from bsrcontrol.errors import InputError
from bsrcontrol.multigrid.cycle import SHAPES
from bsrcontrol.runtime.memory import available_memory

DEFAULT_RTOL = 1e-8
# A level of so many vertices is factorised in the time of a few cycles, by dimension…
CHEAP_TO_FACTORISE = {2: 5000, 3: 4000}
# …and one of more than this would need minutes and many gigabytes.
MOST_TO_FACTORISE = {2: 1_500_000, 3: 150_000}

_LEAST = {"pre": 0, "post": 0, "inner_cycles": 1, "max_iterations": 1}


def factor_bytes(vertices: float, dim: int) -> float:
    """About what MUMPS needs for the state and the adjoint on so many vertices."""
    return vertices * (150 * math.log2(vertices) if dim == 2 else 500 * vertices ** (1 / 3))


@dataclass(frozen=True, kw_only=True)
class Features:
    """What decides whether a method applies to a problem."""

    dim: int
    on_simplices: bool
    on_fine_split_mesh: bool
    observes_everywhere: bool
    controls_freely_everywhere: bool
    controls_boundary: bool
    is_plain_diffusion: bool = True
    has_thin_cells: bool = False
    order: int = 1
    on_fine_simplices: bool = False
    controls_uneven_sides: bool = False


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A multigrid method with all its settings, which `Solver` documents.

    Attributes:
        name: What users call it.
        options: The settings that users may give, besides `rtol` and `max_iterations`.
        choices: The values of those that are not numbers.
        needs_inverse_mass: Whether its smoother uses A.
        factorisations: Its extra memory, in scalar factorisations of the finest level.
        dim: The dimension of the mesh.
        is_named: Whether the user asked for it, so that it may not give way to another.
        direct_size: The cycle goes no deeper than the first level of at most so many vertices.
        has_thin_cells: Whether each smoothing step is followed by one along chains of vertices.
        has_strips: Whether each level ends with a solve along the sides of a Dirichlet control.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ("cycle", "pre", "post", "krylov")
    choices: ClassVar[dict[str, tuple]] = {"cycle": tuple(SHAPES), "krylov": (True, False)}
    needs_inverse_mass: ClassVar[bool] = False
    factorisations: ClassVar[float] = 0.0

    dim: int = 2
    is_named: bool = True
    direct_size: float = 0
    has_thin_cells: bool = False
    has_strips: bool = False
    rtol: float = DEFAULT_RTOL
    max_iterations: int = 200
    cycle: str = "V"
    pre: int = 1
    post: int = 1
    krylov: bool = True

    @abstractmethod
    def create_smoothers(self, levels: Sequence[Matrices], beta: float) -> list[Solve]:
        """A smoother for each level but the coarsest."""

    def create_system(self, level: Matrices, beta: float) -> BlockOperator:
        """The system that the smoothers relax."""
        return level.reduced_system(beta)

    def factorise(self, level: Matrices, beta: float) -> Solve:
        """The exact solve on the coarsest level."""
        return factorise_blocks(self.create_system(level, beta), level.row_weights)

    @property
    def is_cheap(self) -> bool:
        """Whether its coarsest level is solved in about the time of a few cycles."""
        return self.direct_size <= CHEAP_TO_FACTORISE[self.dim]

    def select(self, levels: Sequence[Matrices]) -> Sequence[Matrices]:
        """The levels that its cycle visits."""
        small = sum(level.K.size <= self.direct_size for level in levels)
        return levels[max(small - 1, 0) :]

    @classmethod
    def defaults(cls, features: Features) -> dict[str, Any]:
        """The settings that depend on the problem."""
        return {}

    @classmethod
    def obstacle(cls, features: Features) -> str | None:
        """Why the method does not apply, if it does not."""
        return None

    def advice(self) -> str:
        """What to try after it has failed."""
        return "try method direct" if self.krylov else "use Krylov acceleration"

    def stronger(self, levels: Sequence[Matrices]) -> "Method | None":
        """What to go on with if progress on these levels is slow: a finer coarsest level.

        Coarse meshes miss the faint coupling of far regions, which a tiny β amplifies. The level
        that captures it depends on β and not on the finest mesh, so the cost stays linear.
        """
        most = MOST_TO_FACTORISE[self.dim] * levels[0].scheme.stages
        if not self.krylov or len(levels) == 1 or levels[1].K.size > most:
            return None
        size = levels[1].K.size
        if size > CHEAP_TO_FACTORISE[self.dim] and factor_bytes(size, self.dim) > available_memory(
            levels[1].K.comm
        ):
            return None
        cheap = min(CHEAP_TO_FACTORISE[self.dim], levels[-1].K.size - 1)
        return replace(self, direct_size=max(cheap, levels[1].K.size))

    def for_rough_weights(self) -> "Method":
        """The form of this method that suits the steps of the interior point method."""
        return replace(self, direct_size=max(self.direct_size, CHEAP_TO_FACTORISE[self.dim]))

    def describe(self) -> dict[str, Any]:
        """The settings that users may give."""
        return {name: getattr(self, name) for name in ("rtol", "max_iterations", *self.options)}

    def remarks(self) -> dict[str, str]:
        """What it chose by itself, for the summary."""
        return {}

    @classmethod
    def check(cls, settings: dict[str, Any]) -> None:
        """Refuse a setting that is invalid or that the method does not have."""
        own = ["rtol", "max_iterations", *cls.options]
        for key, value in settings.items():
            name = key.replace("_", "-")
            if key not in own:
                raise InputError(
                    f"{name} does not apply to method {cls.name}, which has "
                    + ", ".join(own).replace("_", "-")
                )
            if key in cls.choices:
                valid = value in cls.choices[key]
                wanted = f"one of {', '.join(map(str, cls.choices[key]))}"
            elif key in _LEAST:
                valid = isinstance(value, Integral) and int(value) >= _LEAST[key]
                wanted = f"a whole number, {_LEAST[key]} or more"
            else:
                limit = 1 if key == "rtol" else math.inf
                valid = isinstance(value, Real) and 0 < float(value) < limit
                wanted = "between 0 and 1" if key == "rtol" else "positive and finite"
            if not valid:
                raise InputError(f"{name} must be {wanted}, not {value!r}")
        if settings.get("pre") == settings.get("post") == 0:
            raise InputError("pre and post cannot both be 0: a cycle needs some smoothing")
