"""Open each script named on standard input in a plain Gmsh that reads on after errors."""

import os
import signal
import sys
from pathlib import Path

import gmsh

gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("General.AbortOnError", 0)
for script in sys.stdin.read().splitlines():
    # A process each, because the parser keeps state, and may crash or loop for ever.
    if os.fork() == 0:
        try:
            signal.setitimer(signal.ITIMER_PROF, 0.2)
            os.chdir(Path(script).parent)
            gmsh.merge(script)
        finally:
            os._exit(0)
    os.wait()
