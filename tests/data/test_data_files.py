"""One lopsided function gives the same target, the right way up, in every form."""

import struct
import zlib

import meshio
import numpy as np
import pytest
from PIL import Image
from scipy.spatial import Delaunay

from bsrcontrol import ControlProblem, DataFile, InputError, solve

from support import COMM, refined, run_python

MESH = "plate_with_hole.msh"  # [0, 2] × [0, 1]


def lopsided(x, y):
    return 0.1 + 0.1 * x + 0.4 * y + 0.1 * x * y


NODES = np.meshgrid(np.linspace(0, 2, 41), np.linspace(0, 1, 31))
POINTS = np.column_stack([axis.ravel() for axis in NODES])
PIXELS = lopsided(*np.meshgrid((np.arange(300) + 0.5) / 150, 1 - (np.arange(200) + 0.5) / 200))
GREY = np.rint(255 * PIXELS).astype(np.uint8)


def save_turned(path):
    exif = Image.Exif()
    exif[0x0112] = 6  # to be turned clockwise for display
    Image.fromarray(np.rot90(GREY)).save(path, exif=exif, quality=98)


def save_table(path, points):
    np.savetxt(path, np.column_stack([points, lopsided(*points.T)]), delimiter=",")


def save_mesh(path, quadrilaterals):
    corner = np.arange(len(POINTS)).reshape(31, 41)[:-1, :-1].ravel()
    quads = corner[:, None] + [0, 1, 42, 41]
    rest = quads[quadrilaterals:]
    cells = [
        ("quad", quads[:quadrilaterals]),
        ("triangle", rest[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)),
    ]
    cells = [block for block in cells if len(block[1])]
    means = {"mean": [lopsided(*POINTS[nodes].mean(axis=1).T) for _, nodes in cells]}
    points = np.column_stack([POINTS, np.zeros(len(POINTS))])
    meshio.Mesh(points, cells, {"heat": lopsided(*POINTS.T)}, means).write(path)


def save_solution(path):
    solve(ControlProblem(refined(MESH, 2), lambda x: lopsided(*x[:2]))).write_xdmf(path)


SHAKEN = POINTS + np.random.default_rng(3).uniform(-0.01, 0.01, POINTS.shape) * (POINTS % 1 > 0)
FORMS = {
    "grey.png": (lambda p: Image.fromarray(GREY).save(p), 4e-3),
    "colour.PNG": (lambda p: Image.fromarray(GREY).convert("RGB").save(p), 4e-3),
    "palette.png": (lambda p: Image.fromarray(GREY).convert("P").save(p), 4e-3),
    "ink.png": (lambda p: Image.fromarray(np.dstack([0 * GREY, ~GREY])).save(p), 4e-3),
    "deep.png": (lambda p: Image.fromarray((65535 * PIXELS).astype(np.uint16)).save(p), 2.2e-3),
    "deep.tif": (lambda p: Image.fromarray((65535 * PIXELS).astype(">u2")).save(p), 2.2e-3),
    "float.tiff": (lambda p: Image.fromarray(PIXELS.astype(np.float32)).save(p), 2.2e-3),
    "turned.jpg": (save_turned, 1e-2),
    "turned.png": (save_turned, 4e-3),
    "grid.npy": (lambda p: np.save(p, lopsided(*NODES)), 1e-12),
    "grid.csv": (lambda p: save_table(p, POINTS[::-1]), 1e-12),
    "scattered.txt": (lambda p: save_table(p, SHAKEN), 2e-4),
    "quads.vtu:heat": (lambda p: save_mesh(p, 1200), 1e-9),
    "triangles.xdmf:heat": (lambda p: save_mesh(p, 0), 1e-4),
    "mixed.vtu:heat": (lambda p: save_mesh(p, 500), 1e-4),
    "mixed.vtu:mean": (lambda p: save_mesh(p, 500), 6e-2),
    "solution.xdmf:target": (save_solution, 1e-4),
}


@pytest.mark.parallel
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_target(folder, form):
    save, tolerance = FORMS[form]
    if COMM.rank == 0 or save is save_solution:
        save(folder / form.partition(":")[0])
    hierarchy, data = refined(MESH, 1), str(folder / form)
    solution = solve(ControlProblem(hierarchy, data, boundary=data))
    expected = lopsided(*hierarchy.finest.geometry.x.T[:2])
    assert solution.target.x.array == pytest.approx(expected, abs=tolerance)
    # The function is harmonic, so as its own boundary value it is reached at no cost.
    assert solution.state.x.array == pytest.approx(expected, abs=max(tolerance, 1e-4))


def target_of(data, mesh="square"):
    hierarchy = refined(mesh, 1)
    return solve(ControlProblem(hierarchy, data)).target.x.array, hierarchy.finest.geometry.x.T


def test_range_and_extent_of_an_image(folder):
    Image.fromarray(GREY).save(folder / "a.png")
    values, x = target_of(DataFile(folder / "a.png", value_range=(20, -80), extent=(-1, 1, 0, 2)))
    assert values == pytest.approx(20 - 100 * lopsided(x[0] + 1, x[1] / 2), abs=0.4)


def test_colours_count_by_their_luma(folder):
    Image.new("RGB", (1, 1), (0, 255, 0)).save(folder / "green.png")
    assert target_of(folder / "green.png")[0] == pytest.approx(0.587)


def test_arrays_and_tables_in_3d(folder):
    z, y, x = np.meshgrid(*(np.linspace(0, 1, n) for n in (3, 4, 5)), indexing="ij")
    np.save(folder / "a.npy", x + 10 * y + 100 * z)
    np.savetxt(folder / "a.txt", np.reshape([x, y, z, x + 10 * y + 100 * z], (4, -1)).T)
    for name in ("a.npy", "a.txt"):
        values, points = target_of(folder / name, "cube")
        assert values == pytest.approx([1, 10, 100] @ points)


def test_data_that_miss_part_of_the_domain(folder, caplog):
    save_table(folder / "most.csv", SHAKEN * [0.4, 1])
    values, x = target_of(folder / "most.csv")
    assert "does not cover 22.2%" in caplog.text
    assert values == pytest.approx(lopsided(np.minimum(x[0], 0.8), x[1]), abs=0.02)
    save_table(folder / "millimetres.csv", POINTS / 1000)
    with pytest.raises(InputError, match=r"does not cover 98.8%.*Check the units"):
        target_of(folder / "millimetres.csv")
    small = POINTS / 3
    meshio.Mesh(small, {"triangle": Delaunay(small).simplices}, {"u": small[:, 0]}).write(
        folder / "a.xdmf"
    )
    with pytest.raises(InputError, match="does not cover"):
        target_of(folder / "a.xdmf")


def save_huge_png(path):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = chunk(b"IHDR" + struct.pack(">IIBBBBB", 60_000, 60_000, 8, 0, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT"))


def truncated(save):
    def save_half(path):
        save(path)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    return save_half


@pytest.mark.parametrize(
    ("name", "save", "cause"),
    [
        ("missing.png", lambda p: None, "no such file"),
        ("sheet.ods", lambda p: p.write_text("x"), "unknown kind of file"),
        ("huge.png", save_huge_png, "more than 64,000,000 pixels"),
        ("half.png", truncated(FORMS["grey.png"][0]), "not a complete image"),
        ("half.npy", truncated(FORMS["grid.npy"][0]), "not a complete .npy"),
        ("half.vtu:heat", truncated(FORMS["quads.vtu:heat"][0]), "not a complete vtu"),
        ("objects.npy", lambda p: np.save(p, np.array([{}])), "not a complete .npy"),
        ("line.npy", lambda p: np.save(p, np.ones(5)), r"must be a grid \[y, x\]"),
        ("holes.npy", lambda p: np.save(p, [[1, np.nan], [1, 1]]), "not finite"),
        ("line.csv", lambda p: p.write_text("0,0,1\n1,1,1\n2,2,1"), "lie on one line"),
        ("a.vtu:haet", FORMS["quads.vtu:heat"][0], "did you mean 'heat'"),
        ("a.vtu", FORMS["quads.vtu:heat"][0], "name one of its fields"),
    ],
)
def test_bad_files_are_named(folder, name, save, cause):
    save(folder / name.partition(":")[0])
    with pytest.raises(InputError, match=f"target: .*{name}: .*{cause}"):
        target_of(str(folder / name))


def test_xdmf_opens_after_dolfinx_has_loaded_its_own_hdf5(folder):
    save_solution(folder / "a.xdmf")
    script = "import mpi4py.MPI, dolfinx.fem.petsc, bsrcontrol; bsrcontrol.create_domain('a.xdmf')"
    run = run_python("-c", script, cwd=folder)
    assert run.returncode == 0, run.stderr
