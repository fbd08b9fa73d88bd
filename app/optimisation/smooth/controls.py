"""A control with a cost on its derivatives, a prior, or noisy readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsrcontrol.discrete.load import Load
from bsrcontrol.discrete.nodal_control import NodalControl
from bsrcontrol.errors import InputError
from bsrcontrol.multigrid.iteration import Convergence, Outcome
from bsrcontrol.optimisation.linear_quadratic import LinearQuadratic
from bsrcontrol.optimisation.optimum import Effort, Optimum, Smooth, Start
from bsrcontrol.optimisation.smooth.gauss_newton import NEAR, Descent, Point
from bsrcontrol.optimisation.smooth.noise import expected_squared_misfit, variance_of_gradient
from bsrcontrol.optimisation.smooth.prior import Prior, in_space_and_time
from bsrcontrol.optimisation.smooth.steady import CoupledSteps
from bsrcontrol.optimisation.state.linearised import RTOL, Linearised
from bsrcontrol.optimisation.state.newton import NewtonConvergence
from bsrcontrol.optimisation.state.nonlinear import solve_nonlinear_state
from bsrcontrol.problem.limits import MAX_POWER
from bsrcontrol.problem.statement import ControlProblem

# With a nonlinear equation, a step aims at no less than this share of the squared misfit.
TRUST = 1e-3


def find_obstacle(problem: ControlProblem, linear: LinearQuadratic) -> str | None:
    """What of the problem a control with unknowns of its own cannot take, if anything."""
    fields = [problem.controls_domain, problem.flux_sides is not None, problem.controlled_part]
    obstacles = {
        "sparsity": problem.sparsity,
        "bounds on the state": problem.state_lower or problem.state_upper,
        "limits other than max-power": problem.limits.given.keys() - {MAX_POWER},
        "beta = 0": not problem.beta,
        "more than one distributed or boundary control": sum(map(bool, fields)) > 1,
        "a state that is fixed up to a constant only": linear.discretisation.floating,
    }
    return next((name for name, is_there in obstacles.items() if is_there), None)


class ControlModel:
    """The state as a function of a nodal control, and the prior of that."""

    def __init__(self, problem: ControlProblem, load: Load, linear: LinearQuadratic) -> None:
        self.load, self.linear, self.control = load, linear, NodalControl(load.discretisation)
        control, smoothing = self.control, problem.smoothing
        durations = load.discretisation.scheme.durations
        smooth, mass = control.entries(smoothing.length), control.entries(0.0)
        R = in_space_and_time(
            smooth, mass, control.shape[1], durations, smoothing.time, control.comm
        )
        self.prior = Prior(R, control.sample(smoothing.prior, 0.0).ravel())
        self.bounds = control.bounds(problem).reshape(2, -1)

    @cached_property
    def fixed_linearisation(self) -> Linearised:
        """That of a linear equation."""
        return Linearised(self.load, self.linear.levels, self.load.source)

    def evaluate(self, x: np.ndarray) -> "ControlPoint | None":
        """The control with its state, if there is one."""
        load = self.load
        b = load.source + self.control.load(x.reshape(self.control.shape))
        if not load.discretisation.is_nonlinear:
            return ControlPoint(self, x, self.fixed_linearisation.solve(b))
        state = solve_nonlinear_state(load, b, self.linear.levels, rtol=RTOL)
        return None if state.convergence.has_failed else ControlPoint(self, x, state.u)


class ControlPoint(Point):
    """A nodal control with its state."""

    def __init__(self, model: ControlModel, x: np.ndarray, u: np.ndarray) -> None:
        self._model, self.x, self.u, self.load = model, x, u, model.load
        self.squared_misfit = self.load.squared_misfit(u)

    @cached_property
    def linearised(self) -> Linearised:  # type: ignore[override]
        if self.load.discretisation.is_nonlinear:
            return Linearised(self.load, self._model.linear.levels, self.u)
        return self._model.fixed_linearisation

    def push(self, change: np.ndarray) -> np.ndarray:
        return self._model.control.load(change.reshape(self._model.control.shape))

    def pull(self, tau: np.ndarray) -> np.ndarray:
        return self._model.control.gather(tau).ravel()


@dataclass(kw_only=True)
class _ControlDescent(Descent):
    model: ControlModel
    coupled: CoupledSteps | None

    def evaluate(self, x: np.ndarray) -> Point | None:
        return self.model.evaluate(x)

    def aim(self, point: Point, accuracy: float) -> tuple[np.ndarray, Outcome]:
        return self.coupled.aim(self, point) if self.coupled else super().aim(point, accuracy)


def solve_smooth(
    problem: ControlProblem, load: Load, linear: LinearQuadratic, start: Start | None = None
) -> tuple[float, Optimum]:
    """β and the optimum. A steady field with a given β is found by multigrid on the 3×3 system."""
    if obstacle := find_obstacle(problem, linear):
        raise InputError(f"smoothness and prior do not work with {obstacle}")
    discretisation, method, wanted = (
        load.discretisation,
        linear.method,
        expected_squared_misfit(problem, load),
    )
    assert linear.levels
    with linear.stopwatch("setup"):
        model = ControlModel(problem, load, linear)
        is_plain = not (
            problem.period or problem.actuators or problem.controlled_part or problem.noise
        )
        coupled = CoupledSteps(problem, model.control, linear) if is_plain and not wanted else None
    descent = _ControlDescent(
        model=model,
        coupled=coupled,
        prior=model.prior,
        bounds=model.bounds,
        beta=problem.beta,
        wanted=wanted,
        trust=TRUST * discretisation.is_nonlinear,
        rtol=method.rtol,
        max_iterations=method.max_iterations,
    )
    with linear.stopwatch("solve"):
        if start and discretisation.is_nonlinear:  # a linear equation takes one step anyway
            descent.history = [NEAR]
            point = descent.run(model.control.pack(*start.control(load)).ravel(), start.is_rough)
        else:
            point = descent.run(model.prior.mean)
        tau = point.adjoint()
    check_reached(wanted, point)
    x, control = point.x.reshape(model.control.shape), model.control
    smooth = Smooth(
        field=control.nodal(
            x + np.where(x == 0, 1e-300, 1e-14 * abs(x)) * descent.active.reshape(x.shape)
        ),
        penalty=model.prior.energy(point.x - model.prior.mean),
    )
    if problem.noise and problem.sensors and descent.spectrum:
        patterns = variance_of_gradient(problem) ** 0.5 * descent.spectrum.noise_patterns(
            descent.beta
        )
        smooth = _with_errors(smooth, control, patterns.reshape(-1, *x.shape))
    name = coupled.strategy.method if coupled else "lanczos"
    effort = Effort(
        method=method,
        name=name,
        levels=len(coupled.strategy.of_state) + 1 if coupled else len(linear.levels),
        iterations=sum(descent.steps),
        steps=[descent.steps],
        longest_solve=max(coupled.strategy.iterations if coupled else descent.steps),
    )
    return descent.beta, Optimum(
        u=point.u,
        tau=tau,
        f=control.at_sites(x),
        convergence=describe_convergence(descent),
        error=descent.history[-1],
        effort=effort,
        smooth=smooth,
    )


def describe_convergence(descent: Descent) -> Convergence:
    """Its history is that of the relative changes."""
    if descent.outcome is Outcome.ITERATION_LIMIT:
        return Convergence(descent.history, descent.outcome)
    return NewtonConvergence(
        descent.history, descent.outcome, "raise beta, the noise or the smoothness"
    )


def check_reached(wanted: float | None, point: Point) -> None:
    """Refuse a misfit that no β reaches."""
    if wanted and point.squared_misfit > 1.05 * wanted:
        raise InputError(
            f"a misfit of {wanted**0.5:.4g} cannot be reached: the least is about "
            f"{point.squared_misfit**0.5:.4g}. The noise is larger than stated, or the model "
            "misses something; give more noise, or beta"
        )


def _with_errors(smooth: Smooth, control: NodalControl, patterns: np.ndarray) -> Smooth:
    totals = {
        name: np.linalg.norm(control.comm.allreduce(patterns @ rows.T), axis=0)
        for name, rows in control.totals().items()
    }
    return replace(smooth, errors=control.nodal(np.linalg.norm(patterns, axis=0)), totals=totals)
