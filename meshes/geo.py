"""Reduce a Gmsh script to its geometry, so that opening it runs and writes nothing.

Gmsh is given the rewritten text, never the original: no comments, plain strings, and included
scripts pasted in. What was checked is then what it parses.
"""

import re
from pathlib import Path

from bsrcontrol.meshes.errors import MeshError
from bsrcontrol.meshes.text import decode_text

SHAPE_SUFFIXES = (".step", ".stp", ".brep", ".iges", ".igs")
MAX_INCLUDES = 100

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/) | (?P<string>"[^"]*"|'[^']*')
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)? | (?P<word>[A-Za-z_]\w*) | \s+ | .""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_UNSAFE = re.compile(
    r"System|SystemCall|NonBlockingSystemCall|OnelabRun|Solver|Plugin|ExternalProcess|CommandLine"
    r"|CreateDir|RenameFile|DeleteFile|MergeWithBoundingBox|StringToName|S2N|SendToServer"
    r"|(Error|Log|Tmp|Options|Session|Default)FileName|WatchFilePattern"
)
# Common at the end of a script, and of no use here.
_DROPPED = {"Save", "Print", "Printf", "Exit", "Sleep", "Draw"}
_LOADERS = {"Include", "Merge", "ShapeFromFile"}
# Gmsh skips to these words without regard for quotes, and would go on inside the string.
_JUMP_TARGETS = re.compile(r"EndIf|Else|EndFor|Return")


def safe_script(path: Path) -> str:
    """The text of a .geo file without side effects. Commands that run programs are refused."""
    return _rewrite(path, [])


def _rewrite(path: Path, opened: list[Path]) -> str:
    opened.append(path)
    if len(opened) > MAX_INCLUDES:
        raise MeshError(f"{path.name} is included without end")
    text = decode_text(path.read_bytes())
    tokens, output = _TOKEN.finditer(text), []

    def refusal(token: re.Match[str], reason: str) -> MeshError:
        return MeshError(f"line {text.count('\n', 0, token.start()) + 1} of {path.name}: {reason}")

    def rest_of_statement() -> list[str]:
        rest = []
        for token in tokens:
            if token[0] == ";":
                break
            if not token["comment"] and not token[0].isspace():
                rest.append(token[0])
        return rest

    for token in tokens:
        word = token["word"]
        if token["comment"]:
            output.append(" " + "\n" * token[0].count("\n"))
        elif token["string"]:
            content = token[0][1:-1]
            hides_code = _JUMP_TARGETS.search(content) and re.search(r"[;'(=]|If|For", content)
            if hides_code or re.search(r'["\n]|/[/*]', content):
                raise refusal(token, "a string may not hold quotes, line ends, comments or code")
            output.append('"' + content.replace("\\", "/") + '"')
        elif token[0] in "\"'":
            raise refusal(token, "a string has no end")
        elif word and _UNSAFE.fullmatch(word):
            raise refusal(token, f"{word} can run programs or write files, and is not allowed")
        elif word in _DROPPED:
            rest_of_statement()
        elif word in _LOADERS:
            rest = rest_of_statement()
            name = [part for part in rest if part not in "()"]
            if len(name) != 1 or name[0][0] not in "\"'":
                raise refusal(token, f"{word} needs one file name in quotes")
            other = (path.parent / name[0][1:-1].replace("\\", "/")).resolve()
            if not other.is_file():
                raise refusal(token, f"there is no file {other}")
            if other.suffix.lower() in SHAPE_SUFFIXES and word != "Include":
                if re.search(r"""["'\n;\\]""", str(other)):
                    raise refusal(token, f"Gmsh cannot take the characters in {other}")
                output += [word, *(f'"{other}"' if part == name[0] else part for part in rest), ";"]
            elif word == "Include" or other.suffix.lower() == ".geo":
                output.append(f" {_rewrite(other, opened)}")
            else:
                raise refusal(token, f"{word} may open only .geo, STEP, BREP and IGES files")
        else:
            output.append(token[0])
    return "".join(output) + "\n"
