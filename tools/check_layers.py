"""Run import-linter on the copy in the given folder; the contracts are in pyproject.toml."""

import sys

from importlinter.cli import lint_imports

# The editable install would show it `app/` alone.
sys.meta_path[:] = [finder for finder in sys.meta_path if "bsrcontrol" not in finder.__module__]
sys.path.insert(0, sys.argv[1])
sys.exit(lint_imports(no_cache=True, no_logo=True))
