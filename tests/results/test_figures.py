"""The figure of a solution: its cut, its outlines, its colours and its layout."""

import dolfinx
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from bsrcontrol import InputError, MeshHierarchy
from bsrcontrol.results.figures import surface
from bsrcontrol.results.figures.drawing import draw_scene, plot_l_curve, plot_scene
from bsrcontrol.results.figures.plane import Plane, parse_plane
from bsrcontrol.results.figures.scene import Scene
from bsrcontrol.results.figures.surface import gather_surface

from support import COMM, refined, run_python

CellType = dolfinx.mesh.CellType
BOUNDS = np.array([[0, 0, 0], [0.1, 0.2, 0.5]])
WHITE = pytest.approx((255, 255, 255), abs=2)  # the renderer rounds


def box_mesh(size, cells, kind):
    create = dolfinx.mesh.create_rectangle if len(size) == 2 else dolfinx.mesh.create_box
    return create(COMM, [np.zeros(len(size)), np.array(size, float)], cells, kind)


def box(*size, refinements=2):
    kind = CellType.quadrilateral if len(size) == 2 else CellType.hexahedron
    return MeshHierarchy(box_mesh(size, [4] * len(size), kind), refinements)


def within(hierarchy, low, high):
    """1 in the cells whose centres lie in a box, and 0 elsewhere."""
    level = hierarchy.levels[-1]
    centres = level.points[level.cells].mean(axis=1)[:, : hierarchy.dim]
    return ((centres > low) & (centres < high)).all(axis=1).astype(float)


def scene_on(hierarchy, **given):
    level = hierarchy.levels[-1]
    usual = {
        "state": level.points @ [1, 2, 3],
        "target": level.points[:, 0],
        "cell_control": np.zeros(len(level.cells)),
        "history": (1, 1e-4, 1e-9),
    }
    return Scene(hierarchy=hierarchy, title="title", **usual | given)


def gathered(scene, plane=None):
    return COMM.bcast(gather_surface(scene, plane))


def drawn(scene, plane=None):
    """The rendered figure, and its axes by label."""
    figure = draw_scene(scene, gathered(scene, plane))
    FigureCanvasAgg(figure).draw()
    return figure, {axes.get_label(): axes for axes in figure.axes}


def colour_at(axes, *point):
    column, row = axes.transData.transform(point).astype(int)
    return tuple(np.asarray(axes.figure.canvas.buffer_rgba())[-1 - row, column, :3].tolist())


def outline(axes, region):
    """The lowest corner, the highest corner and the length of a region's outline."""
    (lines,) = (c for c in axes.collections if c.get_label() == region)
    ends = np.array(lines.get_segments())
    length = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()
    return [*ends.min(axis=(0, 1)), *ends.max(axis=(0, 1)), length]


def areas(corners):
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


@pytest.mark.parametrize(
    ("text", "plane"),
    [("z=0.3", Plane(2, 0.3)), (" x = 1e-2", Plane(0, 0.01)), ("Y=.2", Plane(1, 0.2))],
)
def test_a_plane_is_read_from_text(text, plane):
    assert parse_plane(text, BOUNDS) == plane


@pytest.mark.parametrize(
    ("text", "dim", "cause"),
    [
        ("0.3", 3, "must name x, y or z"),
        ("xy=0.1", 3, "must name x, y or z"),
        ("z=3mm", 3, "needs a number"),
        ("z=nan", 3, "needs a number"),
        ("x=0.3", 3, "x runs from 0 to 0.1"),
        ("x=0.05", 2, "needs a 3D mesh"),
    ],
)
def test_a_bad_plane_is_refused_with_its_cause(text, dim, cause):
    with pytest.raises(InputError, match=cause):
        parse_plane(text, BOUNDS[:, :dim])


def test_planes_and_scenes_do_not_load_matplotlib():
    code = "import sys; from bsrcontrol import Solution; print('matplotlib' in sys.modules)"
    assert run_python("-c", code).stdout.strip() == "False"


@pytest.mark.parallel
@pytest.mark.parametrize(("size", "axis"), [((1, 1, 1), 2), ((0.05, 1, 1), 0), ((1, 1, 9), 1)])
def test_the_cut_goes_through_the_middle_of_the_strongest_heater(size, axis):
    hierarchy, size = box(*size), np.array(size)
    weak, strong = within(hierarchy, 0, size / 2), within(hierarchy, size * 0.75, size * 15 / 16)
    cut = gathered(scene_on(hierarchy, cell_control=weak - 3 * strong))
    assert cut.plane.axis == axis
    assert cut.plane.position == pytest.approx(size[axis] * 27 / 32)
    assert set(cut.control) == {0, -3}


@pytest.mark.parallel
@pytest.mark.parametrize("height", [0, 0.3, 0.5, 1])
def test_a_given_plane_is_covered_once_even_along_faces(height):
    cut = gathered(scene_on(refined("cube", 1)), Plane(1, height))
    assert areas(cut.corners).sum() == pytest.approx(1)
    assert cut.state == pytest.approx(cut.corners @ [1, 3] + 2 * height)


def test_a_cut_that_meets_no_cell_says_so():
    hierarchy = refined("cube", 0)
    figure, _ = drawn(scene_on(hierarchy, observed=within(hierarchy, 0, 0.5)), Plane(0, 2))
    assert figure.get_suptitle() == "title,  cut at x = 2 (outside the mesh)"


def test_a_cut_that_misses_a_region_says_so():
    hierarchy = refined("cube", 1)
    heater, sensor = within(hierarchy, 0, 0.25), within(hierarchy, 0.75, 1)
    figure, panels = drawn(scene_on(hierarchy, controlled=heater, observed=sensor))
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["control region", "observed region (not on this cut)"]
    assert colour_at(panels["misfit"], 0.9, 0.9) == WHITE
    assert not panels["misfit colours"].get_visible()


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["square", "cube"])
def test_regions_are_outlined_and_the_unobserved_is_blank(name):
    hierarchy = refined(name, 1)
    heater = within(hierarchy, 0.125, 0.375)
    sensor = within(hierarchy, [0.5, 0.25, 0][: hierarchy.dim], 0.75)
    _, panels = drawn(scene_on(hierarchy, cell_control=heater, controlled=heater, observed=sensor))
    state = panels["state"]
    assert outline(state, "control region") == pytest.approx([0.125, 0.125, 0.375, 0.375, 1])
    assert outline(state, "observed region") == pytest.approx([0.5, 0.25, 0.75, 0.75, 1.5])
    for field in ("target", "misfit"):
        assert colour_at(panels[field], 0.2, 0.8) == WHITE != colour_at(panels[field], 0.6, 0.5)
    assert colour_at(state, 0.2, 0.8) != WHITE
    assert panels["target colours"].get_ylim() == pytest.approx((0.5, 0.75))
    assert np.ptp(panels["misfit colours"].get_ylim()) == pytest.approx(1)


def test_a_heater_has_a_sharp_edge_and_the_whole_colour_bar():
    hierarchy = refined("square", 0)
    _, panels = drawn(scene_on(hierarchy, cell_control=5e6 * within(hierarchy, 0.25, 0.5)))
    off, before, after, on = (colour_at(panels["control"], x, 0.4) for x in (0.1, 0.24, 0.26, 0.4))
    assert off == before != after == on
    assert panels["control colours"].get_ylim() == (0, 5e6)


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "limit"), [("square", 100), ("cube", 800)])
def test_a_coarser_picture_averages_and_keeps_a_tiny_region(name, limit, monkeypatch):
    hierarchy = refined(name, 2)
    monkeypatch.setitem(surface.MAX_VERTICES, hierarchy.dim, limit)
    heater = within(hierarchy, 5 / 16, 6 / 16)
    scene = scene_on(hierarchy, cell_control=heater, controlled=heater)
    figure, panels = drawn(scene)
    assert gathered(scene).control.max() == 0.5**hierarchy.dim
    square = [0.25, 0.25, 0.375, 0.375, 0.5]
    assert outline(panels["control"], "control region") == pytest.approx(square)
    assert "coarser" in figure.get_suptitle()


def test_a_region_that_its_outline_would_hide_gets_a_ring():
    hierarchy = refined("square", 5)
    heater = within(hierarchy, 0.25, 0.25 + 1 / 128)
    _, panels = drawn(scene_on(hierarchy, cell_control=heater, controlled=heater))
    centre = [0.25 + 1 / 256] * 2
    assert panels["control"].lines[0].get_xydata().ravel() == pytest.approx(centre)
    assert max(colour_at(panels["control"], *centre)) < 130


@pytest.mark.parametrize("target", [293.02, 313])
def test_a_small_rise_in_kelvin_is_readable(target):
    hierarchy = refined("square", 0)
    x = hierarchy.levels[-1].points[:, 0]
    _, panels = drawn(scene_on(hierarchy, state=293 + 0.02 * x, target=np.full_like(x, target)))
    bar = panels["state colours"]
    assert bar.get_ylim() == pytest.approx((293, 293.02))
    assert any("293.02" in label.get_text() for label in bar.get_yticklabels())
    assert bar.yaxis.get_offset_text().get_text() == ""
    assert panels["target"].get_title() == f"target û = {target}"


@pytest.mark.parametrize("long", [0, 1])
@pytest.mark.parametrize(("aspect", "stretch"), [(20, 1), (200, 20)])
def test_a_strip_is_stacked_and_stretched_only_if_need_be(long, aspect, stretch):
    figure, panels = drawn(scene_on(box(*np.roll([1, 1 / aspect], long), refinements=0)))
    boxes = [panels[name].bbox for name in ("target", "state", "misfit", "control")]
    inches = boxes[0].size / figure.dpi
    assert inches[long] > 6
    assert inches[long] / inches[1 - long] == pytest.approx(aspect / stretch)
    assert len({box.min[long] for box in boxes}) == 1
    remark = f",  {'yx'[long]} stretched {stretch}×" if stretch > 1 else ""
    assert figure.get_suptitle() == "title" + remark


def test_a_forward_simulation_has_only_state_and_control():
    _, panels = drawn(scene_on(refined("disk", 0), target=None, history=()))
    assert set(panels) == {"state", "state colours", "control", "control colours"}


def test_values_that_are_not_finite_are_blank():
    hierarchy = refined("square", 0)
    x = hierarchy.levels[-1].points[:, 0]
    _, panels = drawn(scene_on(hierarchy, state=np.where(x > 0.6, np.nan, x)))
    assert colour_at(panels["state"], 0.9, 0.5) == WHITE != colour_at(panels["state"], 0.1, 0.5)


@pytest.mark.parametrize(("kind", "dim"), [(CellType.triangle, 2), (CellType.tetrahedron, 3)])
@pytest.mark.parametrize("height", [0.25, 0.3])
def test_simplices_are_drawn_too(kind, dim, height):
    hierarchy = MeshHierarchy(box_mesh([1] * dim, [4] * dim, kind), 1)
    scene = scene_on(hierarchy, controlled=within(hierarchy, 0.25, 0.75))
    assert areas(gathered(scene, Plane(2, height)).corners).sum() == pytest.approx(1)
    _, panels = drawn(scene, Plane(2, height))
    assert outline(panels["state"], "control region") == pytest.approx([0.25, 0.25, 0.75, 0.75, 2])


@pytest.mark.parallel
def test_the_pictures_are_saved(folder):
    plot_scene(folder / "scene.png", scene_on(refined("cube", 0)))
    runs = {"betas": [1, 0.1], "misfits": [2, 1], "control_norms": [1, 3], "converged": [True] * 2}
    plot_l_curve(folder / "curve.png", COMM, **runs)
    for name in ("scene.png", "curve.png"):
        assert imread(folder / name)[..., :3].std() > 0.05
