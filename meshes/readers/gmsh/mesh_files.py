"""Read the .msh files of Gmsh."""

import re
import struct
import tempfile
from pathlib import Path

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.readers.content.elements import Elements
from bsrcontrol.meshes.readers.content.numbers import with_e_exponents
from bsrcontrol.meshes.readers.content.tag_fields import ENTITIES_AS_TAGS, keep_telling_tags
from bsrcontrol.meshes.readers.exchange.meshio_files import read_with_meshio
from bsrcontrol.meshes.readers.gmsh.plain import read_plain
from bsrcontrol.meshes.readers.gmsh.process import GmshUnavailable, report, run_gmsh
from bsrcontrol.meshes.readers.text import decode_text

_FORTRAN = re.compile(rb"[-+Dd](?:(?<=[Dd])|\d{3}\s)")


def read_msh(path: Path) -> Elements:
    """Read any version of Gmsh's format; without the gmsh module, those that meshio knows."""
    data = path.read_bytes()
    elements = read_plain(data) or _read_any(data)
    return keep_telling_tags(elements, ENTITIES_AS_TAGS) if elements.by_entity else elements


def _read_any(data: bytes) -> Elements:
    is_binary = bool(re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", data[:4096]))
    if not is_binary and (tidied := _tidy(data)) != data:
        data = tidied
        if elements := read_plain(data):  # as it was saved on Windows
            return elements
    if comments := re.match(rb"(?s)\$Comments.*?\$EndComments\s*", data):
        data = data[comments.end() :]
    # Gmsh would run any other content as a script.
    if not data.startswith((b"$MeshFormat", b"$NOD")):
        raise MeshError("not a Gmsh mesh: it does not begin with $MeshFormat")
    if data.rfind(b"$EndElements") < 0 and data.rfind(b"$ENDELM") < 0:
        raise MeshError("the file is truncated: its list of elements has no end")
    listed = _count_elements(data, is_binary)
    # A copy, because Gmsh also runs a script named like the file with .opt added.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data)
        try:
            elements = report(run_gmsh(copy))
        except GmshUnavailable as missing:
            try:
                return read_with_meshio(copy)
            except MeshError as error:
                raise MeshError(f"{error}; Gmsh reads more files, but {missing}") from None
    if (read := sum(len(block.nodes) for block in elements.blocks)) < listed:
        raise MeshError(f"the file lists {listed} elements, but Gmsh read only {read}")
    return elements


def _tidy(data: bytes) -> bytes:
    """UTF-8 without what Gmsh misreads: blank or indented lines, and Fortran's exponents."""
    if not data.isascii() or any(byte in data for byte in b"\r\0\x1a"):
        data = decode_text(data).encode()
    if re.search(rb"\n\s", data):
        data = re.sub(rb"\n\s+", b"\n", data)
    start, end = data.find(b"$Nodes\n") + len("$Nodes"), data.find(b"$EndNodes")
    if start < end and _FORTRAN.search(data, start, end):
        data = data[:start] + with_e_exponents(data[start:end].decode()).encode() + data[end:]
    return data.lstrip() if data.endswith(b"\n") else data.lstrip() + b"\n"


def _count_elements(data: bytes, is_binary: bool) -> int:
    """How many elements the file says it has, or 0 if that cannot be told."""
    start = max(data.rfind(b"\n$Elements"), data.rfind(b"\n$ELM"))
    header = data[start + 1 : start + 200].partition(b"\n")[2]
    version = re.match(rb"\$MeshFormat\s+4\S* \d (\d)\s+(.?)", data, re.DOTALL)
    if version and is_binary:
        layout = ("<" if version[2] == b"\1" else ">") + ("2Q" if version[1] == b"8" else "2I")
        return struct.unpack_from(layout, header.ljust(16, b"\0"))[1]
    count = re.match(rb"\d+\s+(\d+)" if version else rb"(\d+)", header)
    return int(count[1]) if count else 0
