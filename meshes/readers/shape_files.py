"""Refuse STEP and IGES files that OpenCASCADE would read only in part."""

import re
from pathlib import Path

from bsrcontrol.meshes.errors import MeshError

_STEP_REFERENCE = re.compile(
    rb"(?:DOCUMENT_FILE|APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT)\s*\(\s*'([^']*)'"
)
_PAPERWORK = (".pdf", ".txt", ".doc", ".docx", ".xls", ".xlsx", ".jpg", ".png", ".tif")
# Entity 416 in the parameter section, which has a P in column 73.
_IGES_REFERENCE = re.compile(rb"(?m)^(?=.{72}P) *416, *(\d+)H(.*)")


def check_whole(path: Path) -> None:
    """Refuse a file that is cut short, or that has parts in other files."""
    data, suffix = path.read_bytes(), path.suffix.lower()
    others: list[bytes] = []
    if suffix in (".step", ".stp"):
        if b"ISO-10303-21" in data[:4096] and b"END-ISO-10303-21" not in data:
            raise MeshError(f"{path.name} is truncated: it has no END-ISO-10303-21")
        others = _STEP_REFERENCE.findall(data)
    elif suffix in (".iges", ".igs"):
        if re.match(rb".{72}S", data) and not re.search(rb"T[ 0]*1\b", data.rstrip()[-100:]):
            raise MeshError(f"{path.name} is truncated: it has no terminate section")
        others = [text[: int(length)] for length, text in _IGES_REFERENCE.findall(data)]
    names = sorted({re.sub(r"[\r\n]", "", name.decode(errors="replace")) for name in others})
    if names := [name for name in names if not name.lower().endswith(_PAPERWORK)]:
        raise MeshError(
            f"{path.name} has parts in other files ({', '.join(filter(None, names))}); "
            "export the assembly as one file"
        )
