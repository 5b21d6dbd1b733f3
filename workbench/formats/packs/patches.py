"""Splits a git patch into its files, and reads the paths that each one touches."""

import re
from dataclasses import dataclass, field

_HEADER = "diff --git "
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_HUNK = re.compile(r"@@ -\d+(?:,(\d{1,9}))? \+\d+(?:,(\d{1,9}))? @@")
_MOVE = re.compile(r"(?:rename|copy) (?:from|to|old|new) (.+)")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)
_ESCAPED = {b"a": b"\a", b"b": b"\b", b"f": b"\f", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"v": b"\v"}


class NonCanonicalPatchError(ValueError):
    """The text is not what `git diff` prints."""


@dataclass
class FilePatch:
    lines: list[str] = field(default_factory=list)
    paths: set[str] = field(default_factory=set)
    is_new: bool = False  # it makes a file, or moves or copies one

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line in self.lines)


def patch_bytes(text: str) -> bytes:
    """The bytes to hand to git. A patch may hold text in any encoding, carried as surrogates."""
    text = text if text.endswith("\n") else text + "\n"
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def split_patch(text: str) -> list[FilePatch]:
    """One part for each `diff --git` header. Prose before the first header is dropped, as git drops it."""
    files: list[FilePatch] = []
    old = new = 0  # lines that the open hunk has yet to show; they may look like headers
    for line in text.removesuffix("\n").split("\n"):
        if (old > 0 or new > 0) and line[:1] in ("", " ", "-", "+", "\\", "\r"):
            old -= line[:1] not in ("+", "\\")
            new -= line[:1] not in ("-", "\\")
        elif line.startswith(_HEADER):
            old = new = 0
            files.append(FilePatch(paths=_header_paths(line.removeprefix(_HEADER).removesuffix("\r"))))
        elif not files:
            if line.startswith("+++ "):
                raise NonCanonicalPatchError("a file's changes have no `diff --git a/... b/...` header")
            continue
        elif hunk := _HUNK.match(line):
            old, new = int(hunk[1] or 1), int(hunk[2] or 1)
            files[-1].is_new |= line.startswith("@@ -0,0 ")
        else:
            old = new = 0
            files[-1].is_new |= line.startswith(("new file", "rename ", "copy ", "--- /dev/null"))
            files[-1].paths |= _line_paths(line.removesuffix("\r"))
        files[-1].lines.append(line)
    if not files:
        raise NonCanonicalPatchError("it has no `diff --git a/... b/...` header")
    if not all(file.paths for file in files):
        raise NonCanonicalPatchError("a `diff --git` header does not say which file it changes")
    return files


def _header_paths(names: str) -> set[str]:
    middle = len(names) // 2
    if names.startswith("a/") and names[middle:] == f" b/{names[2:middle]}":
        return {names[2:middle]}
    if match := re.fullmatch(rf'({_QUOTED}|[^"]+) ({_QUOTED})|({_QUOTED}) ([^"]+)', names):
        before, after = (_unquote(name) for name in match.groups() if name)
    elif names.startswith("a/") and names.count(" b/") > 1:
        return set()  # spaces make it ambiguous; the rename lines settle it
    else:
        before, space, after = names.partition(" b/")
        after = space.lstrip() + after
    if not (before.startswith("a/") and after.startswith("b/")):
        raise NonCanonicalPatchError("a `diff --git` header lacks its a/ and b/ prefixes")
    return {before[2:], after[2:]}


def _line_paths(line: str) -> set[str]:
    if move := _MOVE.fullmatch(line):
        return {_unquote(move[1])}
    if line.startswith(("--- ", "+++ ")) and (name := _unquote(line[4:].split("\t")[0])) != "/dev/null":
        return {name[2:] if name.startswith(("a/", "b/")) else name}
    return set()


def _unquote(name: str) -> str:
    if not re.fullmatch(_QUOTED, name):
        return name
    return _ESCAPE.sub(_unescape, patch_bytes(name[1:-1])[:-1]).decode(errors="surrogateescape")


def _unescape(match: re.Match[bytes]) -> bytes:
    return bytes([int(match[1], 8)]) if len(match[1]) == 3 else _ESCAPED.get(match[1], match[1])
