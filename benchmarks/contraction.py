"""`contraction.py MESH REFINE` prints the W(1,1) factor of bsr-exact for each β, as JSON."""

import json
import sys

from measure import BETAS

from bsrcontrol import ControlProblem, MeshHierarchy, create_domain
from bsrcontrol.discrete.discretisation import Discretisation
from bsrcontrol.discrete.levels import create_levels
from bsrcontrol.multigrid.methods import BsrExact
from bsrcontrol.multigrid.preconditioner import Preconditioner
from bsrcontrol.paper.reproduction import convergence_factor

problem = ControlProblem(MeshHierarchy(create_domain(sys.argv[1]), int(sys.argv[2])), 0)
levels = create_levels(Discretisation(problem), True)
factors = {b: convergence_factor(Preconditioner(levels, float(b), BsrExact())) for b in BETAS}
print(json.dumps(factors))
