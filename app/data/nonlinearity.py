"""The nonlinear term n(u), as UFL, so that UFL can take its derivatives."""

import ast
import copy
import functools
import inspect
import math
import operator
from collections.abc import Callable
from typing import Any, ClassVar, Self

import ufl
from ufl.algorithms.analysis import extract_type

from bsrcontrol.data.expression import Expression, folded
from bsrcontrol.data.fields import NEEDS_TIME
from bsrcontrol.errors import InputError, shorten


def _indicator(condition: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: ufl.conditional(condition(*values), 1.0, 0.0)


def _is_true(value: Any) -> Any:
    return ufl.ne(value, 0)


def _power(base: Any, exponent: Any) -> Any:
    is_whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) < 1e9
    if isinstance(base, float) and isinstance(exponent, float):
        return math.pow(base, exponent)
    return base ** (int(exponent) if is_whole else exponent)


class _Symbolic(Expression):
    """The language of expressions, with u, evaluated in UFL."""

    variables = ("u", *Expression.variables)
    number = float
    operators: ClassVar = {
        ast.Add: operator.add,
        ast.Sub: operator.sub,
        ast.Mult: operator.mul,
        ast.Div: operator.truediv,
        ast.Pow: _power,
        ast.UAdd: lambda a: a,
        ast.USub: operator.neg,
        ast.Not: _indicator(lambda a: ufl.eq(a, 0)),
        ast.And: _indicator(lambda *parts: functools.reduce(ufl.And, map(_is_true, parts))),
        ast.Or: _indicator(lambda *parts: functools.reduce(ufl.Or, map(_is_true, parts))),
        ast.Lt: _indicator(ufl.lt),
        ast.LtE: _indicator(ufl.le),
        ast.Gt: _indicator(ufl.gt),
        ast.GtE: _indicator(ufl.ge),
        ast.Eq: _indicator(ufl.eq),
        ast.NotEq: _indicator(ufl.ne),
    }
    functions: ClassVar = {
        **{n: (getattr(ufl, n), 1) for n in ("sin", "cos", "tan", "tanh", "exp", "sqrt", "sign")},
        "log": (ufl.ln, 1),
        "abs": (abs, 1),
        "atan2": (ufl.atan2, 2),
        "hypot": (lambda *parts: ufl.sqrt(sum(part**2 for part in parts)), None),
        "min": (folded(ufl.min_value), None),
        "max": (folded(ufl.max_value), None),
        "clip": (lambda a, low, high: ufl.min_value(ufl.max_value(a, low), high), 3),
        "where": (lambda condition, a, b: ufl.conditional(_is_true(condition), a, b), 3),
    }


class Nonlinearity:
    """n, from an expression or from a function of u, or of u and x, that is written in UFL.

    Attributes:
        description: How the user gave it, for the summary.
        is_transient: Whether it depends on time.
        time: The time that `at` has set.
    """

    def __init__(self, given: Any) -> None:
        self.is_transient, self.time = False, 0.0
        if isinstance(given, str):
            try:
                expression = _Symbolic(given)
            except InputError as error:
                raise InputError(f"nonlinearity: {error}") from None
            if "u" not in expression.used:
                raise InputError(
                    f"nonlinearity {shorten(given)} has no u in it; give it as source, negated"
                )
            self.description, self.is_transient = given, "t" in expression.used
            self._function = lambda u, x, t: expression.evaluate((u, *[*x, 0.0][:3], t))
        elif callable(given) and not isinstance(given, ufl.core.expr.Expr):
            parameters = inspect.signature(given).parameters.values()
            count = max(1, sum(p.default is p.empty for p in parameters))
            self.description = getattr(given, "__name__", "function")
            self.is_transient, self._function = count > 2, lambda *all_: given(*all_[:count])
        else:
            raise InputError(
                f"nonlinearity must be an expression such as 'u^3', or a function of u, "
                f"not {type(given).__name__}"
            )

    def at(self, time: float) -> Self:
        """n at one time."""
        other = copy.copy(self)
        other.time = time
        return other

    def check_steady(self) -> None:
        """Refuse a term that depends on time."""
        if self.is_transient:
            raise InputError(f"nonlinearity {NEEDS_TIME}")

    def __call__(self, u: Any, x: Any, t: Any) -> ufl.core.expr.Expr:
        """n as a UFL expression."""
        try:
            value = ufl.as_ufl(self._function(u, x, t))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(
                f"nonlinearity {shorten(self.description)} cannot be written in UFL: {error}"
            ) from None
        if value.ufl_shape:
            raise InputError(f"nonlinearity must be a scalar, not of shape {value.ufl_shape}")
        for number in extract_type(value, ufl.classes.ScalarValue):
            if isinstance(number.value(), complex) or not math.isfinite(number.value()):
                raise InputError(
                    f"nonlinearity {shorten(self.description)} has a part that is not real and "
                    f"finite: {number.value()}"
                )
        return value
