"""What a part of the problem adds to the results."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import dolfinx


@dataclass(frozen=True)
class Output:
    """Named functions for the XDMF file, and entries for the summary."""

    functions: list[dolfinx.fem.Function] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def join(cls, outputs: Iterable["Output"]) -> "Output":
        """All of them as one."""
        joined = cls()
        for output in outputs:
            joined.functions.extend(output.functions)
            joined.summary.update(output.summary)
        return joined

    def find(self, name: str) -> dolfinx.fem.Function | None:
        """The function of this name, if there is one."""
        return next((function for function in self.functions if function.name == name), None)
