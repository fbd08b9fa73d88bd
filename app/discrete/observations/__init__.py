"""The kinds of observation. Each is one file, and an entry in `KINDS`."""

from bsrcontrol.discrete.observations.distributed import DistributedObservation
from bsrcontrol.discrete.observations.observation import Observation

KINDS: list[type[Observation]] = [DistributedObservation]
