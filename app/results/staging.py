"""Replace results all at once, so that a failed or interrupted run leaves the old ones whole."""

import contextlib
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from bsrcontrol.errors import InputError
from bsrcontrol.meshes.errors import on_root


def check_writable(folder: Path, names: list[str], comm: MPI.Comm) -> None:
    """Find out now that files cannot be written, and leave nothing behind."""

    def check() -> None:
        try:
            existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            Path(tempfile.mkdtemp(prefix=".writing-", dir=existing)).rmdir()
        except OSError as error:
            raise InputError(f"output: cannot write to {folder}: {error.strerror}") from None
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"output: cannot write {folder / name}: it is a folder")

    on_root(comm, check)


@contextlib.contextmanager
def staged(folder: Path, comm: MPI.Comm) -> Iterator[Path]:
    """Give an empty folder, and move its files into `folder` if the block succeeds."""

    def create() -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))

    def publish() -> None:
        # Data first, then the files that describe them.
        for file in sorted(stage.iterdir(), key=lambda f: (f.suffix == ".json", f.suffix != ".h5")):
            file.replace(folder / file.name)

    with _deferred_signals() as received:
        stage = on_root(comm, create)
        try:
            yield stage
            if not comm.allreduce(len(received)):
                on_root(comm, publish)
        finally:
            if comm.rank == 0:
                shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    received: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n
        for n in (signal.SIGINT, signal.SIGTERM)
        if in_main and signal.getsignal(n) not in (None, signal.SIG_IGN)
    ]
    previous = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for pending in received[:1]:
            signal.raise_signal(pending)
