"""Solve a control problem, and keep the set-up for the next target."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np

from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.maximum_principle import MaximumPrinciple
from bsrcontrol.discrete.memory import check_transient_memory
from bsrcontrol.errors import ConvergenceWarning, InputError
from bsrcontrol.estimation.approximation import Approximation
from bsrcontrol.meshes.errors import notify, without_notices
from bsrcontrol.multigrid.methods import find_method
from bsrcontrol.multigrid.petsc_krylov import PythonPC
from bsrcontrol.optimisation.linear_quadratic import LinearQuadratic
from bsrcontrol.optimisation.optimiser import Found, Optimiser
from bsrcontrol.optimisation.reduced import ReducedFunctional
from bsrcontrol.optimisation.smooth.functional import ReducedControlProblem
from bsrcontrol.problem.statement import DEFAULT_BETA, ControlProblem
from bsrcontrol.problem.variations import shares_matrices
from bsrcontrol.results.notices.guidance import (
    advise_on_beta,
    doubt_cell_means,
    explain_fallback,
    explain_method,
)
from bsrcontrol.results.notices.materials import doubt_tables
from bsrcontrol.results.notices.oversights import doubt_statement
from bsrcontrol.results.notices.plausibility import doubt_extremes
from bsrcontrol.results.notices.resolution import doubt_resolution
from bsrcontrol.results.notices.time_steps import doubt_steps
from bsrcontrol.results.recovery import create_solution
from bsrcontrol.results.replay import EarlierSolution
from bsrcontrol.results.solution import Solution
from bsrcontrol.results.tolerance import reach_tolerance
from bsrcontrol.runtime.garbage import collect_garbage
from bsrcontrol.runtime.heap import trim_heap
from bsrcontrol.runtime.progress import calling_back, restart_progress
from bsrcontrol.runtime.stopwatch import Stopwatch
from bsrcontrol.variational.problem import FormProblem

if TYPE_CHECKING:
    from bsrcontrol.variational.newton import FormSolution

_NAMES = {"f": "control", "u": "state", "tau": "adjoint"}


class Solver:
    """A solver for one problem and for its variations in target, boundary values and β.

    Printing it shows its levels.

    Args:
        problem: A `ControlProblem`, or a `FormProblem`. That has the methods `monolithic` and
            `direct`, and of the settings `rtol` and `petsc_options`.
        method: `bsr`, `collective`, `direct`, `bsr-paper`, `bsr-exact` or `bsr-diagonal`.
            The default is `bsr`, or `collective` with a notice where that does not apply.
        **settings: Any of the following that the method has. None stands for the default.

    Keyword Args:
        rtol: The relative residual to reach, 1e-8. The relative error must reach 1000 times that.
        order, tolerance: In place of the problem's own.
        max_iterations: The most iterations of one linear solve, 200.
        cycle: "V", "W" or "F".
        pre: Smoothing steps before the coarse correction.
        post: Smoothing steps after it.
        krylov: Accelerate the cycles with FGMRES, or iterate them as they are.
        alpha: The scaling α of the Braess–Sarazin smoothers.
        omega: The damping ω of the published smoothers.
        inner: H⁻¹ in `bsr`: "auto", "local", "cycle" or "exact".
        inner_cycles: The number of cycles in the Schur solve of `bsr-paper`.
        jacobi_weight: The damping of the smoother in those cycles.
    """

    def __new__(cls, problem: Any, method: str | None = None, **settings: Any) -> "Solver":
        return super().__new__(_SolverOfForms if isinstance(problem, FormProblem) else cls)

    def __init__(self, problem: ControlProblem, method: str | None = None, **settings: Any) -> None:
        problem = problem.with_accuracy(settings)
        given, wished = {k: v for k, v in settings.items() if v is not None}, find_method(method)
        wished.check(given)
        collect_garbage(problem.hierarchy.domain.mesh)
        restart_progress()
        check_transient_memory(problem, wished.factorisations)
        self.problem, self._stopwatch, self._wishes = problem, Stopwatch(), (method, given)
        self._said: set[str] = set()
        self._set_up()
        self._notify(explain_method(self._discretisation, method, self._optimiser.method, given))

    def solve(
        self,
        target: Any = None,
        *,
        boundary: Any = None,
        beta: float | None = None,
        initial: Any = None,
        source: Any = None,
        start: Any = None,
        callback: Callable[[int, float], object] | None = None,
    ) -> Solution:
        """Solve the problem, or its variation with the given data; `self.problem` stays as it is.

        New data reuse all set-up, and a new β reuses all assembly.
        The problem's `Constant`s and `Function`s count with their present values.
        A solve that misses its tolerance gives a `ConvergenceWarning`.

        Args:
            start: An earlier solution to start from, on any mesh of the same domain.
            callback: Gets the count and the relative residual of each iteration or outer step.
        """
        self._follow_changes()
        data = {"target": target, "boundary": boundary, "initial": initial, "source": source}
        problem = self.problem.replace(beta=beta, **data)
        if problem.has_target and not self.problem.has_target:  # nothing is observed so far
            return self._for(problem).solve(start=start, callback=callback)
        with _counting(callback) as counts:
            (solution,) = self._solve_all([problem], True, start)
            if next(counts) == 1 and callback:  # actuators alone need no iteration
                callback(1, solution.residual)
        return solution

    def sweep(
        self, betas: Sequence[float] | None = None, parameter: Mapping[str, Sequence[float]] = {}
    ) -> list[Solution]:
        """Solve for each β, and for each combination of these values of the problem's parameters.

        All values of β share one assembly. So do those of a parameter that only the loads use.
        """
        self._follow_changes()
        solutions, solver = [], self
        for values in itertools.product(*parameter.values()):
            changes = dict(zip(parameter, values, strict=True))
            with without_notices():
                problem = self.problem.with_parameters(changes) if changes else self.problem
            if not shares_matrices(problem, solver.problem):
                solver = self._for(problem)
                solver._said = self._said
            problems = [problem] if betas is None else [problem.replace(beta=b) for b in betas]
            solutions += solver._solve_all(problems, advise=False)
        return solutions

    def reduced(self) -> ReducedFunctional:
        """The cost as a function of the control alone, with its derivatives."""
        self._follow_changes()
        load = self._optimiser.assemble_load(self.problem)
        return ReducedControlProblem(self.problem, load, self._linear)

    def linear_system(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The matrix and right-hand side that the method iterates on, for a `KSP` of your own.

        Each rank holds u and then τ at its free vertices; the published methods put f first.
        In a transient problem, each of the two has one step after the other.
        """
        self._follow_changes()
        if not self._discretisation.is_one_system or self._discretisation.is_nonlinear:
            raise InputError(
                "with bounds, sparsity, actuators or a nonlinear term, "
                "a problem is not one linear system"
            )
        system = self._linear.prepare(self.problem.beta).system
        matrix, load = system.assemble(), self._optimiser.assemble_load(self.problem, offset=0.0)
        rhs = matrix.createVecLeft()
        rhs.array[:] = system.pack(u=load.tracking, tau=load.source).ravel()
        return matrix, rhs

    def preconditioner(self) -> PythonPC:
        """One cycle for `linear_system`, to pass to `PC.setPythonContext`.

        For each of this rank's rows, its `fields` names the function of a solution, and its `dofs`
        has the index into that function's array.
        """
        self._follow_changes()
        cycle = self._linear.prepare(self.problem.beta)
        unknowns, steps = self._discretisation.assembler.unknowns, self._discretisation.scheme.steps
        preconditioner = PythonPC(cycle, cycle.norm.weights.shape)
        names = [_NAMES[name] for name in cycle.system.fields]
        preconditioner.fields = np.repeat(names, steps * len(unknowns.dofs))
        preconditioner.dofs = np.tile(unknowns.dofs, steps * len(names))
        return preconditioner

    def __str__(self) -> str:
        levels = self._optimiser.method.select(self._linear.levels)
        rows = [f"Solver: {self._optimiser.method.name}", "level  free vertices"]
        return "\n".join(rows + [f"{k:5} {level.K.size:14,}" for k, level in enumerate(levels)])

    @property
    def _discretisation(self) -> Discretisation:
        return self._optimiser.discretisation

    @property
    def _linear(self) -> LinearQuadratic:
        return self._optimiser.linear

    def _set_up(self) -> None:
        self._optimiser = Optimiser(self.problem, *self._wishes, self._stopwatch)
        self._digest = self.problem.operator_digest()

    def _follow_changes(self) -> None:
        """Assemble anew if the user has changed a constant or a function of the matrices."""
        if self.problem.hierarchy.comm.allreduce(self._digest != self.problem.operator_digest()):
            self._set_up()

    def _for(self, problem: ControlProblem) -> "Solver":
        return Solver(problem, self._wishes[0], **self._wishes[1])

    def _solve_all(
        self, problems: list[ControlProblem], advise: bool, start: Any = None
    ) -> list[Solution]:
        """Problems that differ in β at most."""

        def solve_anew(problem: ControlProblem, last: Solution) -> Solution:
            # Full multigrid finds as good a start for one linear system, and sooner.
            solver = self._for(problem)
            is_linear = problem.is_unconstrained and not solver._discretisation.is_nonlinear
            return solver._prepare(problem, advise, None if is_linear else last)(problem)

        if not problems:
            return []
        solve_one = self._prepare(problems[0], advise, start)
        solutions = [reach_tolerance(problem, solve_one, solve_anew) for problem in problems]
        for solution in solutions:
            if not solution.converged:
                warnings.warn(solution.message, ConvergenceWarning, stacklevel=4)
        return solutions

    def _prepare(
        self, problem: ControlProblem, advise: bool, start: Any
    ) -> Callable[[ControlProblem], Solution]:
        load = self._optimiser.assemble_load(problem)
        self._notify_once(doubt_statement(problem, load))
        uncontrolled = self._optimiser.solve_uncontrolled(load)
        earlier = None if start is None else EarlierSolution(start, problem)
        return lambda own: self._conclude(
            self._optimiser.find(own, load, uncontrolled, earlier), advise
        )

    @np.errstate(all="ignore")  # a solve that has failed may leave any numbers
    def _conclude(self, found: Found, advise: bool) -> Solution:
        load = found.load
        collect_garbage(found.problem.hierarchy.domain.mesh)
        trim_heap()
        is_idle = bool(found.uncontrolled and found.uncontrolled.is_target)
        approximate = partial(_approximate, *self._wishes, is_idle)
        solution = create_solution(found, self._stopwatch.lap(), approximate)
        optimum, problem, discretisation = found.optimum, found.problem, self._discretisation
        self._notify(explain_fallback(optimum.effort, self._optimiser.method, self._linear.levels))
        if not solution.converged:
            return solution
        if not discretisation.features.controls_freely_everywhere:
            supplied = discretisation.controls.load(optimum.f)
            extremes = MaximumPrinciple(problem, load, optimum.u, supplied)
            self._notify(*doubt_extremes(extremes, is_bounded=True))
        self._notify_once(doubt_resolution(problem, discretisation.assembler, solution.state))
        self._notify_once([*doubt_tables(problem, load, optimum.u), *doubt_steps(load, optimum.u)])
        advise = advise and optimum.smooth is None
        if advise:
            self._notify(doubt_cell_means(load, solution, optimum, self._linear))
        if advise and problem.beta == DEFAULT_BETA and not problem.seeks_least_control:
            self._notify(advise_on_beta(discretisation, solution, optimum))
        return solution

    def _notify(self, *notices: str | None) -> None:
        notify(self.problem.hierarchy.comm, *notices)

    def _notify_once(self, notices: list[str]) -> None:
        self._notify(*(notice for notice in notices if notice not in self._said))
        self._said.update(notices)


class _SolverOfForms(Solver):
    """What `Solver` makes for a `FormProblem`."""

    def __init__(self, problem: Any, method: str | None = None, **settings: Any) -> None:
        from bsrcontrol.variational.newton import FormSolver  # it loads DOLFINx's PETSc module

        given = {name: value for name, value in settings.items() if value is not None}
        self.problem, self._forms = problem, FormSolver(problem, method, given)

    def solve(self, *data: Any, start: Any = None, callback: Any = None, **more: Any) -> Any:
        if data or more:
            raise InputError("a FormProblem takes new data in its own Functions and Constants")
        with _counting(callback):
            return self._forms.solve(start)

    def reduced(self) -> ReducedFunctional:
        from bsrcontrol.variational.functional import ReducedFormProblem

        return ReducedFormProblem(self._forms.lagrangian)

    def _follow_changes(self) -> None:
        raise InputError("sweep, linear_system and preconditioner need a ControlProblem")

    def __str__(self) -> str:
        return "Solver of a FormProblem"


@contextmanager
def _counting(callback: Callable[[int, float], object] | None) -> Iterator[Iterator[int]]:
    counts = itertools.count(1)
    with calling_back(callback and (lambda residual: callback(next(counts), residual))):
        yield counts


def _approximate(
    method: str | None,
    settings: dict[str, Any],
    is_idle: bool,
    problem: ControlProblem,
    start: Approximation | None,
) -> Approximation | None:
    """The optimum on another mesh or with other steps, for the estimate of the error."""
    optimiser = Optimiser(problem, method, settings, Stopwatch())
    load = optimiser.assemble_load(problem)
    load = start.with_defects(load) if start else load
    needs_rest = is_idle or not start or problem.period or load.state_bounds
    uncontrolled = optimiser.solve_uncontrolled(load) if needs_rest else None
    found = optimiser.find(problem, load, uncontrolled, start)
    return None if found.optimum.convergence.has_failed else Approximation.of_optimum(found)


@overload
def solve(problem: ControlProblem, method: str | None = None, **settings: Any) -> Solution: ...
@overload
def solve(problem: FormProblem, method: str | None = None, **settings: Any) -> "FormSolution": ...
def solve(problem: Any, method: str | None = None, **settings: Any) -> Any:
    """Solve a problem once. The arguments are those of `Solver`."""
    return Solver(problem, method, **settings).solve()
