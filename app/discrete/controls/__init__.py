"""The kinds of control. Each is one file, and an entry in `KINDS`."""

from bsrcontrol.discrete.controls.control import Control
from bsrcontrol.discrete.controls.distributed import DistributedControl

KINDS: list[type[Control]] = [DistributedControl]
