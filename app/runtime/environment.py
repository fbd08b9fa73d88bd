"""Load MPI, PETSc and DOLFINx in the order they need, and explain a build that will not do."""

import functools
import platform
import re

from bsrcontrol.errors import InstallationError

VERSION = "0.1.0"
OLDEST_DOLFINX = (0, 11)

_REMEDY = (
    "Use the Docker image dolfinx/dolfinx:v0.11.0, or conda-forge's fenics-dolfinx, or run "
    "`pip install '.[wheels]'` in the bsrcontrol checkout, in a fresh virtual environment."
)


@functools.cache
def require_dolfinx() -> None:
    """Raise `InstallationError` unless a recent, real, double-precision DOLFINx loads."""
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        raise InstallationError(
            f"bsrcontrol needs DOLFINx, which does not load ({error}). {_REMEDY}"
        ) from None
    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) < OLDEST_DOLFINX:
        raise InstallationError(
            f"DOLFINx {dolfinx.__version__} is too old: 0.11 is needed. {_REMEDY}"
        )

    import numpy as np

    if (scalar := np.dtype(dolfinx.default_scalar_type)) != np.float64:
        raise InstallationError(
            f"this DOLFINx computes in {scalar}, but bsrcontrol needs real numbers (float64). "
            f"In the Docker image, run `source dolfinx-real-mode`. Otherwise: {_REMEDY}"
        )
    if not dolfinx.has_petsc4py:
        raise InstallationError(f"this DOLFINx was built without petsc4py. {_REMEDY}")


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    from mpi4py import MPI
    from petsc4py import PETSc

    import dolfinx
    import numba
    import numpy

    vendor, release = MPI.get_vendor()
    return {
        "bsrcontrol": VERSION,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "numpy": numpy.__version__,
        "numba": numba.__version__,
    }
