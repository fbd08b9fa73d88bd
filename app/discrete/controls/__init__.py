"""The kinds of control. Each is a class in this folder, and an entry in `KINDS`."""

from bsrcontrol.discrete.controls.actuators import Actuators
from bsrcontrol.discrete.controls.boundary import DirichletControl, FluxControl
from bsrcontrol.discrete.controls.control import Control
from bsrcontrol.discrete.controls.distributed import DistributedControl

KINDS: list[type[Control]] = [DistributedControl, FluxControl, DirichletControl, Actuators]
