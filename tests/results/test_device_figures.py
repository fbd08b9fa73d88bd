"""Boundary controls, sensors, actuators and bounds on the state in the figure of a result."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from bsrcontrol import ControlProblem, Neumann, simulate, solve
from bsrcontrol.results.figures import drawing, surface
from bsrcontrol.results.figures.contact import gather_contacts
from bsrcontrol.results.figures.plane import Plane
from bsrcontrol.results.figures.sides import gather_band

from support import COMM, refined

pytestmark = pytest.mark.parallel


@pytest.fixture
def draw(monkeypatch, folder):
    """Gives the figure that a result would save, on every rank, and its panels by label."""
    figures = []

    def keep(path, scene, plane):
        figures.append(drawing.draw_scene(scene, COMM.bcast(surface.gather_surface(scene, plane))))

    def run(result, plane=None):
        result.plot(folder / "figure.png", plane)
        labels = {axes.get_label(): axes for axes in figures[-1].axes}
        return figures[-1], {name: axes for name, axes in labels.items() if "colours" not in name}

    monkeypatch.setattr(drawing, "plot_scene", keep)
    return run


def colours(figure, panel):
    return next(axes for axes in figure.axes if axes.get_label() == f"{panel} colours").get_ylim()


def segments(axes, label):
    found = [c.get_segments() for c in axes.collections if c.get_label() == label]
    return np.concatenate([np.reshape(lines, (-1, 2, 2)) for lines in found])


def marks(axes, label):
    return next(line for line in axes.lines if line.get_label() == label).get_xydata()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_boundary_control_is_drawn_along_its_sides(draw):
    problem = ControlProblem(refined("square", 1), flux_control="top")
    figure, panels = draw(simulate(problem, boundary_control="4*x - 1"))
    assert set(panels) == {"state", "boundary control", "history"}
    assert colours(figure, "boundary control") == pytest.approx((-1, 3))
    assert legend(figure) == ["controlled boundary"]
    FigureCanvasAgg(figure).draw()
    picture = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    places = panels["boundary control"].transData.transform([(0.05, 1), (0.9, 1), (0.9, 0.5)])
    cooled, heated, inside = (picture[row, column] for column, row in places.astype(int))
    assert cooled[2] > cooled[0] + 30 and heated[0] > heated[2] + 30 and inside.min() > 250


def test_an_observed_boundary_has_its_misfit_there_and_nowhere_else(draw):
    problem = ControlProblem(refined("square", 1), "2 + y", boundary=1, observe_boundary="right")
    figure, panels = draw(simulate(problem))
    assert legend(figure) == ["observed boundary"]
    assert colours(figure, "misfit") == pytest.approx((-2, -1))
    band = segments(panels["misfit"], "band")
    assert (band[..., 0] == 1).all() and abs(np.diff(band[..., 1])).sum() == pytest.approx(1)


def test_sensors_show_their_readings_and_residuals(draw):
    sensors = np.array([[0.2, 0.3, 4], [0.7, 0.6, 0.5]])
    problem = ControlProblem(refined("square", 1), boundary=1, sensors=sensors)
    figure, panels = draw(simulate(problem))
    assert panels["target"].get_title() == "readings"
    assert colours(figure, "target") == pytest.approx((0.5, 4))
    assert colours(figure, "misfit") == pytest.approx((-3, 0.5))
    assert marks(panels["state"], "sensors") == pytest.approx(sensors[:, :2])


def test_actuators_that_touch_are_told_apart(draw):
    problem = ControlProblem(refined("square", 1), 1, actuator=["x < 0.5", "x > 0.5", "top"])
    _, panels = draw(solve(problem))
    assert set(panels) == {"target", "state", "misfit", "control", "boundary control"}
    assert (segments(panels["state"], "control region")[..., 0] == 0.5).all(axis=1).any()


def test_the_place_where_a_bound_holds_is_marked(draw):
    problem = ControlProblem(refined("square", 1), 1, actuator=[None], state_upper=0.5)
    figure, panels = draw(solve(problem))
    assert legend(figure) == ["u at its upper bound"]
    assert marks(panels["state"], "upper bound").tolist() == [[0.5, 0.5]]


def test_a_bound_that_holds_off_the_cut_is_seen_through_it():
    hierarchy = refined("cube", 1)
    x = hierarchy.levels[-1].points
    active = 1 * (x == [0.25, 0.5, 0.75]).all(axis=1) - (x[:, :2] == 0.5).all(axis=1)
    contacts = COMM.bcast(gather_contacts(hierarchy, active, Plane(2, 0.3)))
    assert contacts["upper"].is_projected and contacts["upper"].points.tolist() == [[0.25, 0.5]]
    assert not contacts["lower"].is_projected and len(contacts["lower"].points) == 2


def test_the_cut_crosses_the_walls_and_one_beside_it_is_shown_whole(draw):
    walls = {"flux_control": "top", "observe_boundary": "front"}
    problem = ControlProblem(refined("cube", 1), 1, conditions=[Neumann("front")], **walls)
    result = simulate(problem, boundary_control="exp(-50*(x - 0.8125)^2)")
    figure, panels = draw(result)
    assert "cut at x = 0.8125" in figure.get_suptitle()
    assert (segments(panels["boundary control"], "band")[..., 1] == 1).all()
    figure, panels = draw(result, "z=0.5")
    assert panels["boundary control"].get_title() == "boundary control q at z = 1"
    assert colours(figure, "boundary control")[1] == pytest.approx(np.exp(-50 / 16**2))


@pytest.mark.parametrize("height", [0, 0.3, 0.5, 1])
def test_a_cut_goes_once_around_the_boundary(height):
    hierarchy = refined("cube", 1)
    level = hierarchy.levels[-1]
    sides, field = level.refine_sides(hierarchy.boundary_sides), level.points @ [1, 2, 3]
    band = COMM.bcast(gather_band(hierarchy, sides, [field], Plane(2, height)))
    assert abs(np.diff(band.lines[..., :2], axis=1)).sum() == pytest.approx(4)
    assert band.lines[..., 2] == pytest.approx(band.lines[..., :2] @ [1, 2] + 3 * height)
    edges = band.faces[:, 1:, :2] - band.faces[:, :1, :2]
    assert abs(np.linalg.det(edges)).sum() / 2 == pytest.approx(float(height in (0, 1)))
