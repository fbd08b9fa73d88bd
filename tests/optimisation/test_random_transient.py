"""Time and nonlinear terms with every control, observation and bound, against Clarabel."""

import pytest

from random_transient import run_trial


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.parallel] * (seed < 2)) for seed in range(10)]
)
def test_random_combinations(seed):
    assert run_trial(seed).faults == []
