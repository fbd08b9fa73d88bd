"""Find a place for compiled forms and kernels when the home folder is read-only."""

import os
import stat
import sys
from pathlib import Path


def redirect_caches() -> None:
    """Point numba, DOLFINx and matplotlib to a temporary folder, if they cannot write their own."""
    if _has_cache():
        return
    try:
        folder = _private_folder()
    except OSError:
        return  # `require_dolfinx` says so
    os.environ["XDG_CACHE_HOME"] = str(folder)
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
    if jit := sys.modules.get("dolfinx.jit"):  # it has read the variable already
        defaults = jit.DOLFINX_DEFAULT_JIT_OPTIONS
        defaults["cache_dir"] = (folder / "fenics", defaults["cache_dir"][1])


def cache_fault() -> str | None:
    """Why nothing can be compiled, if that is so."""
    if _has_cache():
        return None
    return (
        f"compiled forms and kernels need a folder, but neither {_cache_home()} nor a temporary "
        "folder can be written; set XDG_CACHE_HOME to one that can"
    )


def _cache_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111


def _has_cache() -> bool:
    return all(_can_write(_cache_home() / name) for name in ("fenics", "numba"))


def _can_write(folder: Path) -> bool:
    existing = next(p for p in (folder, *folder.absolute().parents) if os.access(p, os.F_OK))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def _private_folder() -> Path:
    """The same for each run if possible. Code is loaded from it, so nobody else may write there."""
    import tempfile

    folder = Path(tempfile.gettempdir(), f"bsrcontrol-cache-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o22:
        return folder
    return Path(tempfile.mkdtemp(prefix=f"{folder.name}-"))
