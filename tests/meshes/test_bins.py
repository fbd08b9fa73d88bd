"""The search for points in boxes, against a comparison of all pairs."""

import numpy as np
import pytest

from bsrcontrol.meshes.geometry.bins import points_near_boxes


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (-7e3, 1e-3)])
def test_no_point_in_a_box_is_missed_and_few_others_are_offered(dim, offset, unit):
    random = np.random.default_rng(dim)
    points, low = offset + unit * random.random((2, 2000, dim))
    high = low + unit * 0.1 * random.random((2000, 1)) ** 4 * random.random((2000, dim))
    high += 1e-6 * unit
    points[::2] = (low + high)[::2] / 2
    is_inside = ((low[:, None] <= points) & (points <= high[:, None])).all(axis=2)
    is_offered = np.zeros_like(is_inside)
    for boxes, near in points_near_boxes(points, low, high):
        is_offered[boxes, near] = True
    assert is_offered[is_inside].all()
    assert is_offered.sum() < 30 * is_inside.sum()
