"""A rank's unknowns with one layer of its neighbours', for restricted additive Schwarz."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike

from bsrcontrol.multigrid.sparse.bands import Pattern, Triangle, entries, lower_triangle
from bsrcontrol.multigrid.sparse.exchange import Entries, Gather, pair_fields
from bsrcontrol.multigrid.sparse.symmetric import SymmetricOperator


class Subdomain:
    """The owned unknowns, followed by the overlap. On one rank the overlap is empty.

    It serves every matrix with the same sparsity as the one it is built from.
    """

    def __init__(self, operator: SymmetricOperator) -> None:
        self.start, self.end = operator.rows.start, operator.rows.stop
        self.owned = self.end - self.start
        self.overlap, self._gather = np.empty(0, int), None
        if operator.comm.size > 1:
            self.overlap = np.unique(operator.outside.columns)
            self._gather = Gather(self.overlap, self.owned, operator.comm)

    def extend(self, x: np.ndarray, precision: DTypeLike) -> np.ndarray:
        """A copy of each field of x with its values on the overlap."""
        extended = np.empty((*x.shape[:-1], self.owned + len(self.overlap)), precision)
        extended[..., : self.owned] = x
        if self._gather is not None:
            for field, result in pair_fields(x, extended):
                result[self.owned :] = self._gather(field)
        return extended

    def fill_overlap(self, rows: np.ndarray) -> None:
        """Complete an array that has a row for each vertex of the subdomain."""
        if self._gather is not None:
            rows[self.owned :] = self._gather(rows[: self.owned])

    def restrict(self, operator: SymmetricOperator) -> Triangle:
        """The rows and columns of a matrix that lie in the subdomain."""
        own = operator.triangle
        if self._gather is None:
            return own
        row, column, values = _fetch_overlap(operator)
        row = np.searchsorted(self.overlap, row)
        is_owned = (column >= self.start) & (column < self.end)
        inside = is_owned | np.isin(column, self.overlap)
        column = np.where(
            is_owned, column - self.start, self.owned + np.searchsorted(self.overlap, column)
        )
        order = np.flatnonzero(inside)[np.lexsort((column[inside], row[inside]))]
        indptr = np.searchsorted(row[order], np.arange(len(self.overlap) + 1))
        # Shifted so that these rows count from zero; the owned columns become negative.
        shifted = (column[order] - self.owned).astype(np.int32)
        more = lower_triangle(indptr.astype(np.int32), shifted, values[order])
        pattern = Pattern(
            np.concatenate([own.pattern.indptr, more.pattern.indptr[1:] + len(own.lower)]),
            np.concatenate([own.pattern.indices, more.pattern.indices + self.owned]),
            np.concatenate([own.pattern.starts, more.pattern.starts[1:] + self.owned]),
        )
        return Triangle(
            pattern,
            np.concatenate([own.diagonal, more.diagonal]),
            np.concatenate([own.lower, more.lower]),
        )


def _fetch_overlap(operator: SymmetricOperator) -> Entries:
    """The neighbours' rows, but for the upper triangles of their own ranks, by global numbers."""
    outside, start, comm, sent = operator.outside, operator.rows.start, operator.comm, []
    owners = np.searchsorted(comm.allgather(start), outside.columns, "right") - 1
    for rank in range(comm.size):
        wanted = np.unique(outside.rows[owners == rank])
        rows, columns, values = entries(operator.triangle, wanted)
        far = outside.select(np.isin(outside.rows, wanted))
        parts = [(rows + start, columns + start, values), far._replace(rows=far.rows + start)]
        sent.append(Entries.join(parts))
    return Entries.join(comm.alltoall(sent))


_SUBDOMAINS: WeakKeyDictionary[SymmetricOperator, Subdomain] = WeakKeyDictionary()


def subdomain_of(operator: SymmetricOperator) -> Subdomain:
    """The subdomain of a matrix, found once for all β and all Newton steps."""
    if operator not in _SUBDOMAINS:
        _SUBDOMAINS[operator] = Subdomain(operator)
    return _SUBDOMAINS[operator]
