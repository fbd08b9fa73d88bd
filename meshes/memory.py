"""How much memory is free."""

import contextlib
import os
import re
import resource
from pathlib import Path

from mpi4py import MPI


def free_memory(processes: int = 1) -> float:
    """The bytes that so many processes may take on this node, within the container's limits."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        free = re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kilobytes) for kilobytes in free]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space * processes // 2)  # about half of what is mapped is used
    return min(limits)


def available_memory(comm: MPI.Comm) -> float:
    """The free bytes of all nodes together. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    return comm.allreduce(free_memory(neighbours) / neighbours)
