"""Kernels from numba's cache."""

import numba
import pytest

from bsrcontrol import ControlProblem, solve
from bsrcontrol.algebra.kernels.usual import list_calls

from support import refined, run_python

PART = "from bsrcontrol.runtime.jit import inline\n@inline\ndef step(): return {}\n"
KERNEL = """
import sys
import numpy as np
from bsrcontrol.runtime.jit import compiled
from inner import step

@compiled
def total(count): return count * np.full(1, step())[0]

print(total(3), sum(total.stats.cache_hits.values()), "numba.np.arraymath" in sys.modules)
"""


def test_a_cached_kernel_needs_no_compiler_and_follows_what_it_inlines(folder):
    def run():
        return run_python("kernel.py", cwd=folder).stdout.split()

    (folder / "kernel.py").write_text(KERNEL)
    (inner := folder / "inner.py").write_text(PART.format(1))
    assert run()[:2] == ["3", "0"]
    assert run() == ["3", "1", "False"]
    inner.write_text(PART.format(20))
    assert run()[:2] == ["60", "0"]


MANY = "from bsrcontrol.runtime.jit import compiled\n" + "".join(
    f"@compiled\ndef first{k}(a):\n    return a[0] + 0\n" for k in range(20)
)
RACE = """
from mpi4py import MPI
import numpy as np
import many

kinds = (np.float64, np.int64)
for kernel in (getattr(many, f"first{k}") for k in range(20)):
    MPI.COMM_WORLD.Barrier()
    for kind in kinds if MPI.COMM_WORLD.size == 1 else [kinds[MPI.COMM_WORLD.rank]]:
        assert kernel(np.ones(1, kind)) == 1
    print(sum(kernel.stats.cache_hits.values()))
"""


@pytest.mark.both_cores
def test_two_ranks_that_compile_a_kernel_for_different_types_both_leave_theirs(folder):
    (folder / "many.py").write_text(MANY)
    assert run_python("-c", RACE, ranks=2, cwd=folder).returncode == 0
    assert run_python("-c", RACE, cwd=folder).stdout.split() == ["2"] * 20


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-99] + bytes(99)])
def test_a_damaged_kernel_is_compiled_and_stored_again(folder, damage):
    (folder / "kernel.py").write_text(KERNEL)
    (folder / "inner.py").write_text(PART.format(1))
    run_python("kernel.py", cwd=folder, NUMBA_CACHE_DIR=str(folder))
    (file,) = folder.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    for hits in "01":
        run = run_python("kernel.py", cwd=folder, NUMBA_CACHE_DIR=str(folder))
        assert run.stdout.split()[:2] == ["3", hits]


def test_the_helpers_compile_what_a_usual_solve_calls():
    solve(ControlProblem(refined("square", 5), "x*y"))
    for kernel, arguments in list_calls():
        assert tuple(map(numba.typeof, arguments)) in kernel.signatures, kernel.__name__
