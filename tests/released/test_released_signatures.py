"""Every call that the release accepted still binds to the same parameters and defaults."""

import inspect
from operator import attrgetter

from mpi4py import MPI

import pytest

import bsrcontrol
import bsrcontrol.forms
import bsrcontrol.lfa
import bsrcontrol.meshes

# Each lambda has the released signature.
SIGNATURES = {
    "create_domain": lambda source, comm=MPI.COMM_WORLD, *, size=None: ...,
    "MeshHierarchy": lambda coarse, refinements=0, *, cell_tags=None, facet_tags=None: ...,
    "MeshHierarchy.finest_within": lambda self, vertices: ...,
    "ControlProblem": lambda hierarchy, target, beta=1e-4, boundary=0.0, *, source=0.0,
        diffusion=1.0, reaction=0.0, conditions=(), lower=None, upper=None, sparsity=0.0,
        control_region=None, observe_region=None: ...,
    "ControlProblem.replace": lambda self, *, target=None, boundary=None, beta=None: ...,
    "Dirichlet": lambda where, value=0.0: ...,
    "Neumann": lambda where, value=0.0: ...,
    "Robin": lambda where, transfer, value=0.0: ...,
    "DataFile": lambda path, field=None, value_range=None, extent=None: ...,
    "solve": lambda problem, method=None: ...,
    "Solver": lambda problem, method=None: ...,
    "Solver.solve": lambda self, target=None, *, boundary=None, beta=None: ...,
    "Solver.sweep": lambda self, betas: ...,
    "Solution.write_xdmf": lambda self, path: ...,
    "Solution.plot": lambda self, path: ...,
    "lfa.create_analysis": lambda method="bsr-exact", *, beta=1e-2, cells=64, dim=2, alpha=None,
        omega=None: ...,
    "lfa.FourierAnalysis": lambda *, method, beta, cells, dim, alpha, omega: ...,
    "lfa.FourierAnalysis.symbols": lambda self, theta: ...,
    "lfa.FourierAnalysis.system": lambda self, theta: ...,
    "lfa.FourierAnalysis.smoother": lambda self, theta: ...,
    "lfa.FourierAnalysis.amplification": lambda self, theta: ...,
    "lfa.FourierAnalysis.two_grid_factor": lambda self, steps=1: ...,
    "forms.stiffness": lambda V, diffusion=1, reaction=0: ...,
    "forms.mass": lambda V, weight=1: ...,
    "forms.robin": lambda V, transfer, ds: ...,
    "forms.reference_stiffness": lambda V: ...,
    "forms.saddle_point": lambda V, beta: ...,
    "forms.target_load": lambda V, target, lift, observed=None: ...,
    "forms.lift_load": lambda operator, lift: ...,
    "forms.source_load": lambda V, source: ...,
    "forms.flux_load": lambda V, flux, ds: ...,
    "forms.squared_misfit": lambda state, target, observed=None: ...,
    "forms.ControlLaw": lambda beta, region=1, sparsity=None, lower=None, upper=None: ...,
    "forms.ControlLaw.unclipped": lambda self, tau: ...,
    "forms.ControlLaw.control": lambda self, tau: ...,
    "forms.ControlLaw.is_free": lambda self, tau: ...,
    "forms.ControlLaw.load": lambda self, tau: ...,
    "forms.ControlLaw.free_mass": lambda self, tau: ...,
    "forms.ControlLaw.squared_norm": lambda self, tau: ...,
    "forms.ControlLaw.l1_norm": lambda self, tau: ...,
    "meshes.Domain": lambda mesh, name="DOLFINx mesh", cell_groups=(), side_groups=(), curves=None:
        ...,
    "meshes.Domain.with_tags": lambda self, cell_tags, facet_tags: ...,
}  # fmt: skip

EXPORTS = {
    bsrcontrol: "ControlProblem ConvergenceWarning DataFile Dirichlet InputError MeshError "
    "MeshHierarchy Neumann Robin Solution Solver create_domain solve",
    bsrcontrol.lfa: "METHODS FourierAnalysis create_analysis",
    bsrcontrol.forms: "ControlLaw flux_load lift_load mass reference_stiffness robin saddle_point "
    "source_load squared_misfit stiffness target_load",
    bsrcontrol.meshes: "Domain MeshError MeshHierarchy create_domain",
}


@pytest.mark.parametrize("module", EXPORTS, ids=attrgetter("__name__"))
def test_the_released_names_are_exported(module):
    for name in EXPORTS[module].split():
        assert name in module.__all__
        assert hasattr(module, name)


@pytest.mark.parametrize("name", ["MeshError", "MeshHierarchy", "create_domain"])
def test_the_package_and_meshes_export_the_same_objects(name):
    assert getattr(bsrcontrol, name) is getattr(bsrcontrol.meshes, name)


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters_keep_their_name_position_and_default_and_new_ones_are_optional(name):
    current = inspect.signature(attrgetter(name)(bsrcontrol))
    released = inspect.signature(SIGNATURES[name]).parameters.values()

    positional = [p.name for p in released if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert current.bind_partial(*positional).arguments == {key: key for key in positional}
    keywords = {p.name: p.name for p in released}
    assert current.bind(**keywords).arguments == keywords
    defaults = {p.name: p.default for p in released if p.default is not p.empty}
    assert {key: current.parameters[key].default for key in defaults} == defaults
