"""Tell files and per-tag lists from expressions, in the text of an option."""

import re
from pathlib import Path

from bsrcontrol.errors import InputError

# A suffix begins with a letter, and no function call follows: neither "0.5" nor "np.sin(x)".
_FILE = re.compile(r"(.*?[^\s.]\.(?![eE][-+]?\d)[A-Za-z][A-Za-z0-9]{1,4})(?::([^/\\].*))?")
_TAG_VALUE = re.compile(r"\s*([^<>!=(),/\\]+?)\s*=(?!=)\s*(.+)", re.DOTALL)


def split_file_name(text: str) -> tuple[str, str | None] | None:
    """Read `FILE` or `FILE:FIELD`; None if the text is not of that form."""
    match = _FILE.fullmatch(text.strip()) if len(text) < 4096 else None
    if match is None or re.search(r"\b(np|numpy|math|ufl)\.(pi|e)$", match[1]):
        return None
    return match[1], match[2]


def split_tag_values(text: str) -> dict[str, str] | None:
    """Read `steel=50, copper=400`; None if the text is not of that form."""
    if not _TAG_VALUE.fullmatch(text) or _is_a_file(text):
        return None
    values: dict[str, str] = {}
    for part in filter(str.strip, _split_list(text)):
        if not (match := _TAG_VALUE.fullmatch(part)) or match[1] in values:
            raise InputError(
                f"cannot read {text!r}: write TAG=VALUE once for each tag, with commas between"
            )
        values[match[1]] = match[2]
    return values


def split_components(text: str) -> list[str]:
    """Read `(-y, x)`, `-y, x` or `1 0`. A bare `1,5` may be one number, and is left whole."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]") and len(parts := _split_list(text[1:-1])) > 1:
        return parts
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        return [text]
    if len(parts := _split_list(text)) > 1:
        return parts
    words = text.split()
    return [text] if any(word[-1] in "+-*/^<>=" for word in words) else words


def _split_list(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character in ",;" and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _is_a_file(text: str) -> bool:
    """A name such as beta=0.1.csv."""
    file = split_file_name(text)
    try:
        return file is not None and Path(file[0]).is_file()
    except OSError:
        return False
