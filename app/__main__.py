"""`python -m bsrcontrol`."""

import sys

from bsrcontrol.cli import main

sys.exit(main())
