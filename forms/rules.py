"""Quadrature rules."""

import ufl

type Data = float | ufl.core.expr.Expr

# Two Gauss points per axis integrate the Q1 mass matrix exactly.
OPERATOR_DEGREE = 3
# Three for the target: at two, the error of its Q1 approximation is invisible.
TARGET_DEGREE = 5

dx = ufl.dx(degree=OPERATOR_DEGREE)
dx_target = ufl.dx(degree=TARGET_DEGREE)
dx_vertices = ufl.dx(metadata={"quadrature_rule": "GLL", "quadrature_degree": 1})
