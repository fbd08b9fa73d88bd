"""Print the readings of hot_spot.toml: a known source, simulated on a finer mesh, plus noise."""

import numpy as np

from bsrcontrol import ControlProblem, MeshHierarchy, Robin, create_domain, simulate

POWER, THICKNESS, WIDTH, NOISE = 5.0, 0.002, 0.02, 0.05  # W, m, m, K
CENTRE = (0.19, 0.12)

random = np.random.default_rng(1)
grid = [(x, y) for y in np.linspace(0.025, 0.175, 4) for x in np.linspace(0.03, 0.27, 5)]
points = (grid + random.uniform(-0.012, 0.012, (20, 2))).round(3)


def hot_spot(x: np.ndarray) -> np.ndarray:
    """A Gaussian source in W/m³."""
    squared = (x[0] - CENTRE[0]) ** 2 + (x[1] - CENTRE[1]) ** 2
    return POWER / (2 * np.pi * WIDTH**2 * THICKNESS) * np.exp(-squared / (2 * WIDTH**2))


problem = ControlProblem(
    MeshHierarchy(create_domain("rectangle:0.3x0.2"), 5),
    diffusion=50,
    reaction=10000,
    source=10000 * 293,
    conditions=[Robin("rest", 10, 10 * 293)],
    sensors=np.column_stack([points, np.zeros(20)]),  # only their places count
)
readings = simulate(problem, hot_spot).fitted + random.normal(0, NOISE, 20)

if problem.hierarchy.comm.rank == 0:
    print("x [m],y [m],T [K]")
    for (x, y), reading in zip(points, readings, strict=True):
        print(f"{x:.3f},{y:.3f},{reading:.2f}")
