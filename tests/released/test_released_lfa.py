"""The Fourier analysis gives the released figures."""

import numpy as np
import pytest

from bsrcontrol import InputError
from bsrcontrol.lfa import METHODS, FourierAnalysis, create_analysis

from released_support import near

THETA = np.array([[0.4, 2.0], [3.0, 1.0]])


@pytest.mark.parametrize(
    ("method", "alpha", "omega", "factors"),
    [
        ("bsr-exact", 1, 3 / 4, near([0.3333333, 0.3325308, 0.1105767])),
        ("bsr-paper", 3 / 2, 9 / 8, near([0.3333333, 0.3325308, 0.1105767])),
        ("bsr-diagonal", 1, 8 / 7, near([0.7142857, 0.713597, 0.5092207])),
        ("bsr", 4 / 3, 1, near([0.3334132, 0.332209, 0.1103629])),
    ],
)
def test_each_method_keeps_its_parameters_and_factors(method, alpha, omega, factors):
    analysis = create_analysis(method)
    assert method in METHODS
    assert (analysis.method, analysis.alpha, analysis.omega) == (method, alpha, omega)
    assert (analysis.beta, analysis.cells, analysis.dim) == (1e-2, 64, 2)
    two_grid = [analysis.two_grid_factor(), analysis.two_grid_factor(2)]
    assert [analysis.smoothing_factor(), *two_grid] == factors


def test_every_argument_keeps_its_meaning():
    arguments = {"method": "bsr", "beta": 1e-5, "cells": 16, "dim": 3, "alpha": 1.3, "omega": 0.9}
    analysis = create_analysis(**arguments)
    assert analysis == FourierAnalysis(**arguments)
    assert analysis.smoothing_factor() == near(0.7018582)


@pytest.mark.parametrize("method", ["bsr", "bsr-exact"])
def test_the_symbol_of_the_system_keeps_its_layout(method):
    analysis = create_analysis(method, beta=0.1, cells=4)
    M, K, A = (symbol[0] for symbol in analysis.symbols(THETA))
    assert near([0.03212869, 2.841119, 47.84275]) == [M, K, A]
    reduced, full = [[M, K], [K, -M / 0.2]], [[0.2 * M, 0, -M], [0, M, K], [-M, K, 0]]
    assert analysis.system(THETA)[0] == near(np.array(reduced if method == "bsr" else full))


def test_amplification_is_the_spectral_radius_of_the_smoother():
    analysis = create_analysis()
    radii = abs(np.linalg.eigvals(analysis.smoother(THETA))).max(axis=1)
    assert analysis.amplification(THETA) == near(radii)
    assert list(radii) == near([0.25, 0.25])


@pytest.mark.parametrize("names", [["omega"], ["alpha"], ["omega", "alpha"]])
def test_optimise_returns_a_new_analysis_that_smooths_best(names):
    start = create_analysis(omega=0.7)
    best = start.optimise(*names)
    assert best.smoothing_factor() == pytest.approx(1 / 3, abs=1e-3)
    assert all(getattr(best, n) == getattr(start, n) for n in {"alpha", "omega"} - set(names))
    assert start.omega == 0.7


def test_an_unknown_method_is_an_input_error():
    with pytest.raises(InputError):
        create_analysis("no such method")
