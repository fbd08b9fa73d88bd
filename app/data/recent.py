"""Keep what was computed last, up to a size."""

from collections.abc import Callable, Hashable


class Recent[T]:
    """The latest results, and never fewer than two: a time lies between two stored ones."""

    def __init__(self, limit: int, size: Callable[[T], int]) -> None:
        self._limit, self._size = limit, size
        self._kept: dict[Hashable, T] = {}
        self._total = 0

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The result for a key, computed unless it is still there."""
        if key in self._kept:
            self._kept[key] = self._kept.pop(key)
            return self._kept[key]
        self._kept[key] = result = compute()
        self._total += self._size(result)
        while self._total > self._limit and len(self._kept) > 2:
            self._total -= self._size(self._kept.pop(next(iter(self._kept))))
        return result
