"""Refuse a refinement that would not fit, before anything large is allocated."""

import contextlib
import math
import os
import re
import resource
from pathlib import Path

from mpi4py import MPI

import dolfinx

from bsrcontrol.errors import InputError
from bsrcontrol.meshes.size import count_vertices, deepest_refinement, max_indexable_vertices
from bsrcontrol.multigrid.method import Method

# Measured peak bytes per vertex, by dimension, beyond what a process needs to start.
PLAIN_BYTES = {2: 1400, 3: 2100}
# The same with bounds, regions and coefficients that vary.
GENERAL_BYTES = {2: 2800, 3: 5000}


def estimate_memory(vertices: float, dim: int, method: type[Method], is_plain: bool) -> float:
    """The bytes that a run needs on all ranks together."""
    fill = 150 * math.log2(vertices) if dim == 2 else 500 * vertices ** (1 / 3)
    multigrid = (PLAIN_BYTES if is_plain else GENERAL_BYTES)[dim]
    return vertices * (multigrid + method.factorisations * fill)


def check_memory(
    coarse: dolfinx.mesh.Mesh, refine: int, method: type[Method], is_plain: bool
) -> None:
    """Name the memory needed and the largest refinement that fits, if this one does not."""
    dim, available = coarse.topology.dim, _available_memory(coarse.comm)
    indexable = deepest_refinement(coarse, max_indexable_vertices(coarse))

    def needed(refinements: int) -> float:
        return estimate_memory(count_vertices(coarse, refinements), dim, method, is_plain)

    largest = max((k for k in range(indexable + 1) if needed(k) <= available), default=-1)
    if refine > largest:
        size = f"about {needed(refine) / 1e9:.3g}" if refine < 60 else "more than 1e+30"
        overflow = ", and overflows 32-bit indices" if refine > indexable else ""
        advice = (
            f"the largest refinement that fits is {largest}"
            if largest >= 0
            else "use a coarser mesh"
        )
        raise InputError(
            f"refine {refine} needs {size} GB of memory, "
            f"of {available / 1e9:.3g} GB available{overflow}; {advice}"
        )


def _available_memory(comm: MPI.Comm) -> float:
    """The free memory of all nodes, within the limits of container and process."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        limits += [
            1024 * int(n)
            for n in re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())
        ]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space * neighbours // 2)  # about half of what is mapped is used
    return comm.allreduce(min(limits) / neighbours)
