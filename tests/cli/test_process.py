"""The command in awkward surroundings: search paths, read-only folders, signals and versions."""

import json
import os
import signal
import subprocess
import sys

import pytest

from bsrcontrol.runtime import caches, environment

from support import ENVIRONMENT, ROOT, run_python

COMMAND = "import sys; from bsrcontrol.cli import main; sys.exit(main())"


def test_an_empty_entry_of_pythonpath_imports_nothing_from_the_data(folder):
    for name in ("platform", "logging", "random", "numpy"):
        (folder / f"{name}.py").write_text("raise SystemExit('imported')")
    inherited = os.environ.get("PYTHONPATH", str(folder / "other"))
    run = run_python("-P", "-c", COMMAND, "lfa", cwd=folder, PYTHONPATH=f"{inherited}:")
    assert run.returncode == 0, run.stderr


def test_the_image_strips_the_colon_too():
    lines = (ROOT / "docker/Dockerfile").read_text().splitlines()
    entry = json.loads(next(line for line in lines if line.startswith("ENTRYPOINT"))[10:])
    variables = os.environ | {"PYTHONPATH": "/a b:/c:"}
    assert (
        subprocess.check_output([*entry, "printenv", "PYTHONPATH"], env=variables) == b"/a b:/c\n"
    )


def test_kernels_and_forms_find_a_cache_without_a_home(folder):
    # Files in the place of the folders stop even root from writing.
    (folder / "home").mkdir()
    for name in ("home/cache", "__pycache__"):
        (folder / name).touch()
    (folder / "kernel.py").write_text(
        "import mpi4py.MPI, dolfinx, bsrcontrol, numba\n"
        "numba.njit(cache=True)(lambda: 1)()\n"
        "print(dolfinx.jit.get_options()['cache_dir'])\n"
    )
    places = {"HOME": folder / "home", "XDG_CACHE_HOME": folder / "home/cache", "TMPDIR": folder}
    run = run_python(folder / "kernel.py", NUMBA_CACHE_DIR="", **places)
    cache = folder / f"bsrcontrol-cache-{os.getuid()}"
    assert run.stdout.strip() == str(cache / "fenics"), run.stderr
    assert list(cache.glob("numba/*/*.nbi"))
    assert cache.stat().st_mode & 0o77 == 0


def test_a_cache_that_others_can_write_is_not_used(folder, monkeypatch):
    (folder / "home").touch()
    (shared := folder / f"bsrcontrol-cache-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(folder / "home")})
    monkeypatch.delitem(sys.modules, "dolfinx.jit")
    assert "set XDG_CACHE_HOME" in caches.cache_fault()
    caches.redirect_caches()
    assert caches.cache_fault() is None
    assert os.environ["XDG_CACHE_HOME"] != str(shared)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_request_to_stop_is_no_crash(folder, number):
    (folder / "wait.py").write_text("import sys\nprint('waiting', flush=True)\nsys.stdin.read()\n")
    with subprocess.Popen(
        [sys.executable, "-c", COMMAND, "solve", "--refine", "0", "--target", "wait.py:f"],
        cwd=folder,
        env=ENVIRONMENT,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # even under nohup
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert "waiting\n" in process.stderr
        process.send_signal(number)
        assert process.wait(60) == -number
        assert process.stderr.read() == ""


@pytest.mark.parametrize(("version", "warns"), [("0.11.3", False), ("0.12.0.dev0", True)])
def test_a_newer_dolfinx_gets_a_warning(monkeypatch, caplog, version, warns):
    monkeypatch.setattr("dolfinx.__version__", version)
    environment.require_dolfinx.__wrapped__()
    assert (f"DOLFINx {version} is newer than 0.11" in caplog.text) == warns
