"""The `bsrcontrol` command."""

from bsrcontrol.cli.search_path import drop_empty_entries

drop_empty_entries()  # before anything else is imported

from bsrcontrol.cli.process import main  # noqa: E402

__all__ = ["main"]
