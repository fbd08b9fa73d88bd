"""The built-in `rectangle` and `box`, with their lengths."""

import numpy as np
import pytest
import ufl

from bsrcontrol import ControlProblem, MeshError, MeshHierarchy, create_domain, solve

from support import integrate, l2_error

pytestmark = pytest.mark.parallel

SIDES = {2: "left right bottom top", 3: "left right front back bottom top"}
BOXES = {
    "rectangle:2x1": [2, 1],
    "rectangle:1e-3x0.05": [1e-3, 0.05],
    "box:2x1x1": [2, 1, 1],
    "box:0.2x0.1x0.01": [0.2, 0.1, 0.01],
}


@pytest.mark.parametrize("name", BOXES)
def test_a_box_has_its_lengths_named_sides_and_even_cells(name):
    hierarchy, lengths = MeshHierarchy(create_domain(name), 0), BOXES[name]
    mesh, level, volume = hierarchy.finest, hierarchy.levels[0], np.prod(lengths)
    assert hierarchy.bounds == pytest.approx(np.outer([0, 1], lengths))
    edges = np.ptp(level.points[level.cells], axis=1)[:, : len(lengths)]
    assert (edges.max(axis=1) < 2.5 * edges.min(axis=1)).all()

    tags = {group.name: group.tag for group in hierarchy.domain.side_groups}
    ds, x = ufl.ds(subdomain_data=hierarchy.facet_tags()), ufl.SpatialCoordinate(mesh)
    for k, side in enumerate(SIDES[len(lengths)].split()):
        moment = integrate(x[k // 2], mesh, ds(tags[side]))
        assert moment == pytest.approx(volume * (k % 2))


def test_the_solution_on_a_rectangle_is_the_exact_one():
    def wave(x):
        return np.sin(np.pi * x[0] / 2) * np.sin(np.pi * x[1])

    beta, eigenvalue = 1e-3, 1.25 * np.pi**2
    solution = solve(ControlProblem(MeshHierarchy(create_domain("rectangle:2x1"), 4), wave, beta))
    assert l2_error(solution.state, lambda x: wave(x) / (1 + 2 * beta * eigenvalue**2)) < 1e-3


@pytest.mark.parametrize("name", ["rectangle", "rectangle:2", "box:1x1", "box:1x0x1", "box:axbxc"])
def test_wrong_lengths_are_refused(name):
    with pytest.raises(MeshError, match="a positive length for each axis"):
        create_domain(name)
