"""A rank's unknowns with some of its neighbours', for Schwarz's method."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike

from bsrcontrol.algebra.bands import Pattern, Triangle, lower_triangle
from bsrcontrol.algebra.exchange import Entries, Gather, pair_fields
from bsrcontrol.algebra.overlap import add_up_shares, find_loans
from bsrcontrol.algebra.recycling import work_array
from bsrcontrol.algebra.symmetric import SymmetricOperator


class Subdomain:
    """The owned unknowns, followed by the overlap. On one rank the overlap is empty.

    It serves every matrix with the same sparsity as the one it is built from.

    Attributes:
        owned: How many unknowns this rank owns.
        size: How many there are with the overlap.
        pattern: The sparsity pattern of the own and the overlapping unknowns.
    """

    def __init__(self, operator: SymmetricOperator) -> None:
        self._rows, self.owned, own = operator.rows, len(operator.rows), operator.pattern
        self.size, self.pattern, self._gather, self._blends = self.owned, own, None, 0
        if operator.comm.size == 1:
            return
        comm, loans = operator.comm, find_loans(operator)
        self._lent = [loan.rows for loan in loans]
        sent = [(self._rows.start + rows, shares) for rows, shares in loans]
        self._overlap, self._shares = map(np.concatenate, zip(*comm.alltoall(sent), strict=True))
        self._gather = Gather(self._overlap, self.owned, comm)
        self._blends = comm.allreduce(bool(self._shares.any()))
        self._ceded = add_up_shares(loans)
        self.size = self.owned + len(self._overlap)
        more = self._fetch(operator).pattern
        self.pattern = Pattern(
            np.concatenate([own.indptr, more.indptr[1:] + len(own.indices)]),
            np.concatenate([own.indices, more.indices + self.owned]),
            np.concatenate([own.starts, more.starts[1:] + self.owned]),
        )

    def extend(self, x: np.ndarray, precision: DTypeLike) -> np.ndarray:
        """A copy of each field of x with its values on the overlap."""
        extended = work_array((*x.shape[:-1], self.size), precision)
        extended[..., : self.owned] = x
        if self._gather is not None:
            for field, result in pair_fields(x, extended):
                result[self.owned :] = self._gather(field)
        return extended

    def restrict(self, x: np.ndarray) -> np.ndarray:
        """The owned part of each field of a result, blended in place with the neighbours'."""
        if self._blends and self._gather is not None:
            for field in np.atleast_2d(x):
                field[self._ceded.rows] *= 1 - self._ceded.shares
                self._gather.add_back(self._shares * field[self.owned :], field[: self.owned])
        return x[..., : self.owned]

    def fill_overlap(self, rows: np.ndarray) -> None:
        """Complete an array that has a row for each vertex of the subdomain."""
        if self._gather is not None:
            rows[self.owned :] = self._gather(rows[: self.owned])

    def add_matrix(
        self, scale: float, operator: SymmetricOperator, diagonal: np.ndarray, lower: np.ndarray
    ) -> None:
        """Add a multiple of a matrix to a triangle on the subdomain, of any precision."""
        count = len(operator.pattern.indices)
        operator.add_to(scale, diagonal[: self.owned], lower[:count])
        if self._gather is not None:
            more = self._fetch(operator)
            diagonal[self.owned :] += scale * more.diagonal
            lower[count:] += scale * more.lower

    def _fetch(self, operator: SymmetricOperator) -> Triangle:
        """The rows of the overlap. They count from zero, so the owned columns are negative."""
        outside, (start, end), sent = operator.outside, (self._rows.start, self._rows.stop), []
        for wanted in self._lent:
            rows, columns, values = operator.lower_entries(wanted)
            far = outside.select(np.isin(outside.rows, wanted))
            parts = [(rows + start, columns + start, values), far._replace(rows=far.rows + start)]
            sent.append(Entries.join(parts))
        row, column, values = Entries.join(operator.comm.alltoall(sent))
        row, place = self._overlap.searchsorted(row), self._overlap.searchsorted(column)
        is_owned = (column >= start) & (column < end)
        inside = np.flatnonzero(is_owned | (np.append(self._overlap, -1)[place] == column))
        column = np.where(is_owned, column - end, place)
        order = inside[(row * self.size + column)[inside].argsort(kind="stable")]
        indptr = np.searchsorted(row[order], np.arange(len(self._overlap) + 1))
        return lower_triangle(
            indptr.astype(np.int32), column[order].astype(np.int32), values[order]
        )


_SUBDOMAINS: WeakKeyDictionary[SymmetricOperator, Subdomain] = WeakKeyDictionary()


def subdomain_of(operator: SymmetricOperator) -> Subdomain:
    """The subdomain of a matrix, found once for all β and all Newton steps."""
    if operator not in _SUBDOMAINS:
        _SUBDOMAINS[operator] = Subdomain(operator)
    return _SUBDOMAINS[operator]
