"""Rewrite an Abaqus input deck into the plain form that meshio reads correctly."""

import re
from pathlib import Path

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.readers.text import decode_text

MAX_DEPTH = 10
# meshio knows few element types; these stand for all with the same (dimension, nodes).
_STAND_INS = {
    (1, 2): "T2D2", (1, 3): "T2D3",
    (2, 3): "CPS3", (2, 4): "CPS4", (2, 6): "CPE6", (2, 8): "S8R", (2, 9): "S9R5",
    (3, 4): "C3D4", (3, 6): "C3D6", (3, 8): "C3D8", (3, 10): "C3D10", (3, 20): "C3D20",
}  # fmt: skip
_FAMILIES = {
    1: r"(?:T[23]D|DC1D)(\d)",
    2: r"(?:CP[SE]G?|D?CAX|DC2D|AC2D|D?S|M3D|R3D|SFM3D)(\d)",
    3: r"[DA]?C3D(\d+)",
}


def flatten_input(path: Path) -> str:
    """One list of nodes, the elements, and then the element sets, without includes or comments."""
    nodes: list[str] = []
    elements: list[str] = []
    sets: dict[str, list[str]] = {}
    for section in re.split(r"(?m)^\*", _with_includes(path, 0))[1:]:
        header, _, body = section.partition("\n")
        keyword, *pairs = (part.strip() for part in header.split(","))
        options = {
            k.strip().upper(): v.strip(' "') for k, _, v in (p.partition("=") for p in pairs)
        }
        entries = re.findall(r"[^,\s]+", body)
        if keyword.upper() == "NODE":
            rows = (re.findall(r"[^,\s]+", line) for line in body.splitlines())
            nodes += [",".join([*row, "0"][:4]) for row in rows if row]
        elif keyword.upper() == "ELEMENT":
            kind, count = _stand_in(options["TYPE"].upper())
            elements += [f"*ELEMENT,TYPE={kind}", ",".join(entries)] if entries else []
            entries = entries[:: count + 1]
        if keyword.upper() in ("ELEMENT", "ELSET") and "ELSET" in options:
            if "GENERATE" in options:
                first, last, step = map(int, [*entries, "1"][:3])
                entries = [str(label) for label in range(first, last + 1, step)]
            labels = [label for e in entries for label in ([e] if e.isdigit() else sets.get(e, []))]
            sets.setdefault(options["ELSET"], []).extend(labels)
    if len({node.partition(",")[0] for node in nodes}) < len(nodes):
        raise MeshError("node numbers repeat: export one part, or a flat input file")
    listed = [f"*ELSET,ELSET={name}\n{','.join(s)}" for name, s in sets.items() if s]
    return "\n".join(["*NODE", *nodes, *elements, *listed, ""])


def _with_includes(path: Path, depth: int) -> str:
    if depth > MAX_DEPTH:
        raise MeshError(f"{path.name} is included without end")
    lines = (line.strip() for line in decode_text(path.read_bytes()).split("\n"))
    return re.sub(
        r'(?im)^\*include\s*,\s*input\s*=\s*"?(.+?)"?$',
        lambda match: _with_includes(path.parent / match[1], depth + 1),
        "\n".join(line for line in lines if line and not line.startswith("**")),
    )


def _stand_in(kind: str) -> tuple[str, int]:
    kind = {"STRI3": "S3", "STRI65": "S6", "B21": "T2D2", "B31": "T2D2"}.get(kind, kind)
    for dim, pattern in _FAMILIES.items():
        if (match := re.match(pattern, kind)) and (dim, int(match[1])) in _STAND_INS:
            return _STAND_INS[dim, int(match[1])], int(match[1])
    raise MeshError(f"Abaqus elements of type {kind} are not supported")
