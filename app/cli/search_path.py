"""Keep the folder of the user's data out of Python's search path."""

import os
import sys


def drop_empty_entries() -> None:
    """An empty entry of PYTHONPATH means the current folder, but is left there by accident.

    DOLFINx's image has one, with which a `platform.py` among the data would be imported.
    """
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if len(entries) == 1 or all(entries):
        return
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, entries))
    here = os.path.realpath(os.curdir)
    if here not in map(os.path.realpath, filter(None, entries)):
        sys.path[:] = [entry for entry in sys.path if os.path.realpath(entry) != here]
