"""Kernels from numba's cache."""

import os

from support import run_python

PART = "from bsrcontrol.runtime.jit import part\n@part\ndef step(): return {}\n"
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
    os.utime(inner, (0, inner.stat().st_mtime + 1))
    assert run()[:2] == ["60", "0"]
