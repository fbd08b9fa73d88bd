"""The process around a solve: its libraries, compiled forms and clocks."""

from bsrcontrol.runtime.caches import redirect_caches

# Here, because numba looks for its cache as soon as any module with a kernel is imported.
redirect_caches()
