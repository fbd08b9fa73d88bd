"""`reading.py FILE` prints the seconds that reading a table takes, as JSON."""

import json
import sys
import time
from pathlib import Path

from bsrcontrol.data.tables import read_table

start = time.perf_counter()
read_table(Path(sys.argv[1]), dim=2)
print(json.dumps({"read": time.perf_counter() - start}))
