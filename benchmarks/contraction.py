"""`contraction.py MESH REFINE` prints the W(1,1) factor of bsr-exact for each β, as JSON."""

import json
import sys

from measure import BETAS

from bsrcontrol import ControlProblem, MeshHierarchy, create_domain
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.multigrid.methods import Method
from bsrcontrol.multigrid.settings import DEFAULTS, Settings
from bsrcontrol.paper.reproduction import convergence_factor

problem = ControlProblem(MeshHierarchy(create_domain(sys.argv[1]), int(sys.argv[2])), 0)
levels = Discretisation(problem).create_levels(with_inverse_mass=True)
settings = Settings(method="bsr-exact", **DEFAULTS["bsr-exact"])
print(json.dumps({b: convergence_factor(Method(levels, float(b), settings)) for b in BETAS}))
