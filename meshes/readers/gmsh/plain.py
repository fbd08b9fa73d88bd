"""Read a plain file of Gmsh's format 4.1 with NumPy, which is quicker than starting Gmsh.

Plain means straight elements, and no section but those below. Gmsh gets every other file, and every
one with a fault, which it then names.
"""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bsrcontrol.meshes.readers.content.elements import Block, Elements, Shape

_SECTIONS = (b"MeshFormat", b"PhysicalNames", b"Entities", b"Nodes", b"Elements")
# By Gmsh's number, in its order within an entity: the shape, its dimension and its nodes.
_KINDS = {
    15: (Shape.point, 0, 1),
    1: (Shape.interval, 1, 2),
    2: (Shape.triangle, 2, 3),
    3: (Shape.quadrilateral, 2, 4),
    4: (Shape.tetrahedron, 3, 4),
    5: (Shape.hexahedron, 3, 8),
    6: (Shape.prism, 3, 6),
    7: (Shape.pyramid, 3, 5),
}
_INT, _SIZE, _REAL = "<i4", "<i8", "<f8"

type Entity = tuple[int, int]


def read_plain(data: bytes) -> Elements | None:
    """The same elements as Gmsh would give, or None if the file is not plain."""
    try:
        return _read(data)
    except (ValueError, LookupError, OverflowError):
        return None


class _Numbers:
    """Those of one section, from text or from bytes."""

    def __init__(self, section: memoryview, is_binary: bool, kind: str) -> None:
        self._bytes, self._start = section[:-1], 0
        self._parsed = None if is_binary else np.fromstring(bytes(section), kind, sep=" ")

    def take(self, kind: str, count: int = 1) -> np.ndarray:
        _require(count >= 0)
        if self._parsed is None:
            found = np.frombuffer(self._bytes, kind, count, self._start)
            self._start += found.nbytes
            return found
        found, self._start = self._parsed[self._start :][:count], self._start + count
        with np.errstate(invalid="ignore"):
            converted = found.astype(kind, copy=False)
        _require(len(found) == count and (converted is found or (converted == found).all()))
        return converted

    def one(self, kind: str) -> int:
        return int(self.take(kind)[0])

    def close(self) -> None:
        _require(self._start == len(self._bytes if self._parsed is None else self._parsed))


def _read(data: bytes) -> Elements:
    sections = _split(data)
    is_binary = sections[b"MeshFormat"] == b"4.1 1 8\n\1\0\0\0\n"
    _require(is_binary or sections[b"MeshFormat"] == b"4.1 0 8\n")
    tags = _read_entities(_Numbers(sections[b"Entities"], is_binary, _REAL))
    points, rows = _read_nodes(_Numbers(sections[b"Nodes"], is_binary, _REAL), tags)
    parts = _read_elements(_Numbers(sections[b"Elements"], is_binary, _SIZE))
    names = _read_names(bytes(sections.get(b"PhysicalNames", b"0\n")).decode())
    groups = {(dim, tag) for (dim, _), own in tags.items() for tag in own}
    _require(names.keys() <= groups)
    blocks = []
    for entity, kind in sorted(parts, key=lambda key: (key[0], list(_KINDS).index(key[1]))):
        table = parts[entity, kind]
        own = tuple(tags[entity] if groups else [entity[1]])
        _require(entity in tags and _KINDS[kind][1] == entity[0])
        order = min(entity[0], 1)  # a point has none
        blocks.append(Block(_KINDS[kind][0], rows(table[:, 1:]), table[:, 0].copy(), own, order))
    return Elements(points, blocks, dict(sorted(names.items())), by_entity=not groups)


def _split(data: bytes) -> dict[bytes, memoryview]:
    sections, position = {}, 0
    for name in _SECTIONS:
        if data.startswith(title := b"$%s\n" % name, position):
            end = data.index(ending := b"$End%s\n" % name, position)
            sections[name] = memoryview(data)[position + len(title) : end]
            position = end + len(ending)
    _require(position == len(data))
    return sections


def _read_names(text: str) -> dict[Entity, str]:
    count, *lines = text.split("\n")[:-1]
    found = [re.fullmatch(r'(\d) (\d+) "([^"\\]{1,40})"', line) for line in lines]
    names = {(int(match[1]), int(match[2])): match[3] for match in found if match}
    _require(len({(dim, name) for (dim, _), name in names.items()}) == len(lines) == int(count))
    return names


def _read_entities(numbers: _Numbers) -> dict[Entity, list[int]]:
    """The physical groups of each."""
    tags, counts = {}, numbers.take(_SIZE, 4)
    for dim, count in enumerate(counts):
        for _ in range(count):
            entity = dim, numbers.one(_INT)
            numbers.take(_REAL, 6 if dim else 3)
            tags[entity] = abs(numbers.take(_INT, numbers.one(_SIZE))).tolist()
            numbers.take(_INT, numbers.one(_SIZE) if dim else 0)
    numbers.close()
    _require(len(tags) == counts.sum())
    return tags


def _read_nodes(
    numbers: _Numbers, entities: dict[Entity, list[int]]
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The points, and what finds their rows from their numbers."""
    parts, (count, total, _, _) = [], numbers.take(_SIZE, 4).tolist()
    for _ in range(count):
        (dim, tag, is_parametric), size = numbers.take(_INT, 3).tolist(), numbers.one(_SIZE)
        _require((dim, tag) in entities and not is_parametric)
        parts.append(((dim, tag), numbers.take(_SIZE, size), numbers.take(_REAL, 3 * size)))
    numbers.close()
    _, labels, points = zip(*sorted(parts, key=lambda part: part[0]), strict=True)
    names = np.concatenate(labels)
    _require(len(names) == total and names.min() > 0 and names.max() < 8 * total)
    table = np.full(names.max() + 1, -1)
    table[names] = np.arange(total)
    _require(np.count_nonzero(table >= 0) == total)

    def find_rows(wanted: np.ndarray) -> np.ndarray:
        rows = table[wanted]
        _require(wanted.min() > 0 and rows.min() >= 0)
        return rows

    return np.concatenate(points).reshape(-1, 3), find_rows


def _read_elements(numbers: _Numbers) -> dict[tuple[Entity, int], np.ndarray]:
    """For each entity and kind: rows of an element's number and its nodes."""
    parts, (count, total, _, _) = defaultdict(list), numbers.take(_SIZE, 4).tolist()
    for _ in range(count):
        (dim, tag, kind), size = numbers.take(_INT, 3).tolist(), numbers.one(_SIZE)
        width, total = _KINDS[kind][2] + 1, total - size
        parts[(dim, tag), kind].append(numbers.take(_SIZE, size * width).reshape(size, width))
    numbers.close()
    _require(total == 0)
    return {key: np.vstack(own) if len(own) > 1 else own[0] for key, own in parts.items()}


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("not a plain file")
