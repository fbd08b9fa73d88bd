"""A program written against the release: meshes, problems, solvers and solutions."""

import json
import logging

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from PIL import Image

import bsrcontrol
from bsrcontrol import (
    ControlProblem,
    ConvergenceWarning,
    DataFile,
    Dirichlet,
    InputError,
    MeshError,
    MeshHierarchy,
    Neumann,
    Robin,
    Solution,
    Solver,
    create_domain,
    solve,
)
from bsrcontrol.meshes import Domain

from released_support import PROBLEMS, STORED, includes, near
from support import needs_gmsh

# The cost of following x*y on the square, refined once, with all defaults.
COST = near(0.02736229)

CYCLES = {"cycle": "V", "pre": 1, "post": 1, "krylov": True}
PUBLISHED = {"cycle": "W", "pre": 1, "post": 1, "krylov": False}
DEFAULT_SETTINGS = {
    "bsr": {**CYCLES, "alpha": 4 / 3, "inner": "auto"},
    "collective": CYCLES,
    "direct": {},
    "bsr-paper": {
        **PUBLISHED,
        "alpha": 1.5,
        "omega": 9 / 8,
        "inner_cycles": 3,
        "jacobi_weight": 0.8,
    },
    "bsr-exact": {**PUBLISHED, "alpha": 1.0, "omega": 3 / 4},
    "bsr-diagonal": {**PUBLISHED, "alpha": 1.0, "omega": 8 / 7},
}


@pytest.fixture(scope="module")
def square():
    return MeshHierarchy(create_domain("square"), 1)


@pytest.fixture(scope="module")
def problem(square):
    return ControlProblem(square, "x*y")


@pytest.fixture(scope="module")
def general():
    """The problem of problems/general.toml."""
    return ControlProblem(
        MeshHierarchy(create_domain(PROBLEMS / "strip.msh"), refinements=2),
        "sin(pi*x) * (1 + y)",
        1e-3,
        0.1,
        source="x - y",
        diffusion={"steel": 1, "copper": 2},
        reaction=0.5,
        conditions=[Dirichlet("clamp", "0.2*y"), Neumann("top", 0.3), Robin("tip", 2, 0.4)],
        lower=-8,
        upper=10,
        sparsity=4e-3,
        control_region=["steel", 2],
        observe_region="y > 0.25",
    )


def count(mesh, dim):
    return mesh.topology.index_map(dim).size_global


def coordinates(function):
    return function.function_space.tabulate_dof_coordinates().T


def test_the_package_has_a_version():
    assert tuple(map(int, bsrcontrol.__version__.split(".")[:2])) >= (0, 1)


@pytest.mark.parametrize(
    ("name", "cells", "tags"),
    [
        ("square", 16, ["left", "right", "bottom", "top"]),
        ("l-shape", 12, []),
        ("disk", 48, ["outer"]),
        ("annulus", 32, ["outer", "inner"]),
        ("cube", 64, ["left", "right", "front", "back", "bottom", "top"]),
    ],
)
def test_built_in_domains_keep_their_cells_and_tags(name, cells, tags):
    domain = create_domain(name, MPI.COMM_SELF)
    assert isinstance(domain, Domain)
    assert (domain.name, count(domain.mesh, domain.mesh.topology.dim)) == (name, cells)
    assert includes({g.tag: g.name for g in domain.side_groups}, dict(enumerate(tags, 1)))
    assert (domain.curves is not None) == (name in ("disk", "annulus"))


@needs_gmsh
def test_size_sets_the_cells_of_a_cad_file():
    coarse, fine = (create_domain(PROBLEMS / "heaters.geo", size=size) for size in (0.2, 0.05))
    assert count(fine.mesh, 2) > 2 * count(coarse.mesh, 2)
    assert [group.name for group in fine.cell_groups] == ["steel", "copper", "heaters"]


def test_a_hierarchy_is_a_sequence_of_dolfinx_meshes():
    domain = create_domain(str(PROBLEMS / "strip.msh"))
    hierarchy = MeshHierarchy(domain, 2)
    assert [count(mesh, 2) for mesh in hierarchy] == [4, 16, 64]
    assert isinstance(hierarchy.finest, dolfinx.mesh.Mesh)
    assert hierarchy.finest is hierarchy[-1] is hierarchy[2]
    assert (len(hierarchy), hierarchy.refinements, hierarchy.dim) == (3, 2, 2)
    assert hierarchy.comm.size == 1
    assert hierarchy.domain.mesh is domain.mesh
    assert hierarchy.bounds.tolist() == [[0, 0], [2, 1]]
    assert len(hierarchy.boundary_sides) == 8
    assert [level.mesh for level in hierarchy.levels] == list(hierarchy)
    assert hierarchy.finest_within(25).mesh is hierarchy[1]
    assert hierarchy.finest_within(vertices=1).mesh is hierarchy[0]
    assert len(MeshHierarchy(domain)) == 1


@pytest.mark.parametrize("through_domain", [False, True])
def test_the_tags_of_an_own_mesh_reach_the_finest_mesh(through_domain):
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 2, 2, dolfinx.mesh.CellType.quadrilateral
    )
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.6)
    bottom = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[1] < 0.1)
    cell_tags = dolfinx.mesh.meshtags(mesh, 2, left, 7)
    facet_tags = dolfinx.mesh.meshtags(mesh, 1, bottom, 9)
    if through_domain:
        hierarchy = MeshHierarchy(Domain(mesh, "mine").with_tags(cell_tags, facet_tags), 1)
    else:
        hierarchy = MeshHierarchy(mesh, 1, cell_tags=cell_tags, facet_tags=facet_tags)

    cells, facets = hierarchy.cell_tags().find(7), hierarchy.facet_tags().find(9)
    assert (len(cells), len(facets)) == (8, 4)
    hierarchy.finest.topology.create_connectivity(1, 2)
    assert dolfinx.mesh.compute_midpoints(hierarchy.finest, 2, cells)[:, 0].max() < 0.5
    assert dolfinx.mesh.compute_midpoints(hierarchy.finest, 1, facets)[:, 1].max() == 0


def test_a_problem_shows_its_defaults(square, problem):
    assert (problem.hierarchy, problem.beta, problem.sparsity) == (square, 1e-4, 0)
    assert problem.is_linear
    assert (
        problem.lower is problem.upper is problem.control_region is problem.observe_region is None
    )
    assert (len(problem.conditions), len(problem.default_sides)) == (0, 32)
    released = json.loads((STORED / "plain" / "summary.json").read_text())["problem"]
    assert includes(problem.describe(), released | {"target": "x*y", "boundary": 0.0})


def test_a_problem_shows_what_it_was_given(general):
    assert (general.beta, general.sparsity, general.is_linear) == (1e-3, 4e-3, False)
    data = "target boundary source diffusion reaction lower upper control_region observe_region"
    assert [name for name in data.split() if getattr(general, name) is None] == []
    assert (len(general.conditions), len(general.default_sides)) == (3, 8)


def test_every_argument_of_a_problem_keeps_its_meaning(general):
    solution = solve(general)
    released = json.loads((STORED / "general" / "summary.json").read_text())
    assert (solution.method, solution.cost) == ("collective", near(released["cost"]))
    active, control = solution.active.x.array, solution.control.x.array
    for mark, value in {-1: -8, 1: 10, 2: 0}.items():
        assert set(control[active == mark]) == {value}
    assert solution.active in solution.fields
    assert solution.summary()["newton_steps"] >= 1


@pytest.mark.parametrize(
    ("arguments", "cost"),
    [
        ({"boundary": "target"}, pytest.approx(0, abs=1e-10)),  # x*y is harmonic
        ({"control_region": "y < 0.5"}, near(0.04160822)),
        ({"conditions": [Dirichlet("top")], "boundary": 1}, near(0.1062459)),
        ({"conditions": [Dirichlet(where=2, value="target")]}, near(0.01001426)),
        ({"conditions": [Neumann(["left", "top"])]}, near(0.01560274)),
        ({"conditions": [Neumann(where=lambda x: x[0] > 0.99, value=1)]}, near(0.01439632)),
        ({"conditions": [Robin("rest", 2), Dirichlet("x < 1e-9")]}, near(0.003620829)),
        ({"conditions": [Robin(where="right", transfer=2, value="y")]}, near(0.01578954)),
    ],
)
def test_boundaries_and_regions_keep_their_meaning(square, arguments, cost):
    assert solve(ControlProblem(square, "x*y", **arguments)).cost == cost


def test_conditions_and_data_files_show_their_arguments():
    for condition in (Dirichlet("top", 1), Neumann("top", 1), Robin("top", 2, 1)):
        assert (condition.where, condition.value) == ("top", 1)
    assert Robin("top", 2).transfer == 2
    file = DataFile("a.png", "f", (1, 0), (0, 1, 2, 3))
    assert (file.path, file.field) == ("a.png", "f")
    assert (file.value_range, file.extent) == ((1, 0), (0, 1, 2, 3))


def test_every_form_of_data_gives_the_same_solution(square, folder):
    x = ufl.SpatialCoordinate(square.finest)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(square[0], ("Q", 1)))
    function.interpolate(lambda x: x[0] * x[1])
    np.save(folder / "unit.npy", [[0, 0], [0, 1]])
    np.save(folder / "wide.npy", [[0, 0], [0, 6]])
    (folder / "table.csv").write_text("x,y,a,b\n0,0,5,0\n1,0,5,0\n0,1,5,0\n1,1,5,1\n")
    targets = [
        lambda x: x[0] * x[1],
        x[0] * x[1],
        function,
        {"rest": "x*y"},
        folder / "unit.npy",
        f"{folder}/table.csv:b",
        DataFile(folder / "table.csv", "b"),
        DataFile(path=folder / "wide.npy", extent=(0, 2, 0, 3)),
    ]
    for target in targets:
        assert solve(ControlProblem(square, target)).cost == COST, target


def test_an_image_takes_its_range_and_extent(square):
    image = DataFile(PROBLEMS / "letters.png", None, (2, -1), (-0.1, 1.2, -0.2, 1.1))
    assert solve(ControlProblem(square, image, 1e-5)).cost == near(0.5810544)


def test_replace_and_solve_vary_a_problem_and_leave_it_as_it_is(problem):
    cost = near(0.1570731)
    assert solve(problem.replace(target=1, boundary="x", beta=1e-2)).cost == cost
    solver = Solver(problem)
    varied = solver.solve(1, boundary="x", beta=1e-2)
    assert (varied.cost, varied.problem.beta) == (cost, 1e-2)
    assert solver.problem is problem
    assert solver.solve().cost == COST


def test_a_sweep_gives_a_solution_for_each_beta_in_order(problem):
    solutions = Solver(problem).sweep([1e-4, 1e-2])
    assert [solution.problem.beta for solution in solutions] == [1e-4, 1e-2]
    assert solutions[0].cost == COST
    assert solutions[1].cost == near(0.05304993)


@pytest.mark.parametrize("method", [None, *DEFAULT_SETTINGS])
def test_every_method_solves_with_its_released_defaults(problem, method):
    defaults = {"rtol": 1e-8, "max_iterations": 200, **DEFAULT_SETTINGS[method or "bsr"]}
    for settings in ({}, dict.fromkeys(defaults)):
        solution = solve(problem, method, **settings)
        assert (solution.method, solution.converged) == (method or "bsr", True)
        assert solution.cost == COST
        assert includes(solution.summary()["settings"], defaults)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("bsr", {"rtol": 1e-10, "max_iterations": 90, "cycle": "W", "pre": 2, "post": 3}),
        ("bsr", {"krylov": False, "alpha": 1.4, "inner": "local"}),
        ("bsr", {"inner": "cycle"}),
        ("bsr", {"inner": "exact"}),
        ("collective", {"cycle": "F", "pre": 0, "post": 2, "krylov": False}),
        ("bsr-paper", {"alpha": 1.4, "omega": 1.05, "inner_cycles": 2, "jacobi_weight": 0.7}),
        ("bsr-exact", {"cycle": "V", "krylov": True, "alpha": 1.1, "omega": 0.8}),
        ("bsr-diagonal", {"alpha": 1.1, "omega": 1.2}),
    ],
)
def test_every_setting_is_taken(problem, method, settings):
    solution = Solver(problem=problem, method=method, **settings).solve()
    assert solution.cost == COST
    assert solution.residual <= settings.get("rtol", 1e-8)
    assert includes(solution.summary()["settings"], settings)


def test_a_solution_has_its_functions_and_figures(square, problem):
    solution = solve(problem)
    assert isinstance(solution, Solution)
    functions = [solution.state, solution.control, solution.adjoint, solution.target]
    assert solution.fields[:4] == functions
    assert [f.name for f in functions] == ["state", "control", "adjoint", "target"]
    assert all(isinstance(f, dolfinx.fem.Function) for f in functions)
    assert all(f.function_space.mesh is square.finest for f in functions)
    x, y, _ = coordinates(solution.target)
    assert solution.target.x.array == pytest.approx(x * y)
    assert solution.control.x.array == pytest.approx(solution.adjoint.x.array / 2e-4)
    assert solution.state.x.array.max() == near(0.4967854)
    assert solution.active is None
    assert solution.misfit == near(0.2089034)
    assert solution.control_norm == near(7.444441)
    assert solution.converged is True
    assert isinstance(solution.message, str)
    assert isinstance(solution.iterations, int)
    assert isinstance(solution.residual_history, tuple)
    assert len(solution.residual_history) == solution.iterations + 1
    assert solution.residual == solution.residual_history[-1] <= 1e-8
    assert solution.seconds.keys() >= {"assemble", "setup", "solve"}
    assert solution.problem.describe() == problem.describe()
    assert json.loads(json.dumps(solution.summary()))["cost"] == solution.cost


def test_a_solution_writes_its_fields_and_its_figure(problem, folder):
    solution = solve(problem)
    solution.write_xdmf(f"{folder}/new/u.xdmf")
    solution.plot(folder / "other" / "u.png")
    written = meshio.read(folder / "new" / "u.xdmf").point_data
    for function in solution.fields:
        assert sorted(written[function.name].ravel()) == sorted(function.x.array)
    with Image.open(folder / "other" / "u.png") as image:
        assert image.format == "PNG"


@pytest.mark.parametrize(
    ("method", "fields"),
    [("bsr", ["state", "adjoint"]), ("bsr-paper", ["control", "state", "adjoint"])],
)
def test_the_cycle_preconditions_an_own_ksp(problem, method, fields):
    solver = Solver(problem, method, rtol=1e-10)
    A, b = solver.linear_system()
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOperators(A)
    ksp.setType("fgmres")
    ksp.setTolerances(rtol=1e-11, max_it=60)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(solver.preconditioner())
    x = A.createVecRight()
    ksp.solve(b, x)
    assert ksp.getConvergedReason() > 0

    solution = solver.solve()
    is_free = (abs(coordinates(solution.state)[:2] - 0.5) < 0.49).all(axis=0)
    for name, values in zip(fields, x.array.reshape(len(fields), -1), strict=True):
        expected = getattr(solution, name).x.array[is_free]
        assert values == pytest.approx(expected, abs=1e-5 * abs(expected).max())


def test_a_solver_prints_its_levels_and_logs_its_progress(problem, caplog):
    solver = Solver(problem)
    assert {"9", "49"} <= set(str(solver).split())
    with caplog.at_level(logging.INFO, "bsrcontrol"):
        solver.solve()
    assert any(r.name.startswith("bsrcontrol") and r.levelname == "INFO" for r in caplog.records)


def test_a_missed_tolerance_warns_and_returns_the_last_iterate(problem):
    assert issubclass(ConvergenceWarning, RuntimeWarning)
    with pytest.warns(ConvergenceWarning):
        solution = solve(problem, rtol=1e-12, max_iterations=1)
    assert solution.converged is False
    assert solution.residual > 1e-12
    assert solution.message
    assert np.isfinite(solution.cost)


def test_bad_input_raises_the_released_errors(square, problem, general):
    assert issubclass(InputError, ValueError)
    assert issubclass(MeshError, ValueError)
    with pytest.raises(InputError):
        ControlProblem(square, 1, beta=-1)
    with pytest.raises(InputError):
        solve(problem, "no such method")
    with pytest.raises(InputError):
        solve(problem, "direct", omega=1)
    with pytest.raises(InputError):
        Solver(general).linear_system()
    with pytest.raises(MeshError):
        create_domain("no such mesh")
    with pytest.raises(MeshError):
        MeshHierarchy(square.domain, -1)
