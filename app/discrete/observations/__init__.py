"""The kinds of observation. Each is a class in this folder, and an entry in `KINDS`."""

from bsrcontrol.discrete.observations.distributed import DistributedObservation
from bsrcontrol.discrete.observations.observation import Observation
from bsrcontrol.discrete.observations.pointwise import BoundaryObservation, SensorObservation

KINDS: list[type[Observation]] = [DistributedObservation, BoundaryObservation, SensorObservation]
