"""Checks the flag file, and says how a wrong one differs."""

import difflib
import html
import re
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from urllib.parse import unquote

from workbench.base.text import reveal, shorten
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.formats.flags import digest, flag_matches, parse_hash
from workbench.formats.manifest import Verification
from workbench.sandbox.container import Sandbox

LARGEST_FLAG = 1 << 20
_READ = f'[ -f "$1" ] && head -c {LARGEST_FLAG + 1} -- "$1"'  # a pipe or a device would never end
_TOKEN = re.compile(r"[\w-]+\{[^{}\n]*\}")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0b-\x1f\x7f\xa0\u200b-\u200f\u2060\ufeff\ufffd]")
_NEAR_MISSES: dict[str, Callable[[str], list[str]]] = {
    "with invisible characters in it": lambda found: [_INVISIBLE.sub("", found)],
    "in quotes": lambda found: [
        found.strip("\"'`\u201c\u201d\u2018\u2019"),
        found.removeprefix("b'").removesuffix("'"),
    ],
    "with white space inside it": lambda found: ["".join(found.split())],
    "URL- or HTML-encoded": lambda found: [unquote(found), html.unescape(found)],
    "with other text around it": lambda found: [*_TOKEN.findall(found), *found.splitlines(), *found.split()],
}


async def read_flag(sandbox: Sandbox, path: str, cwd: str) -> bytes | None:
    result = await sandbox.run(["sh", "-c", _READ, "sh", path], cwd=cwd, timeout=30, keep=LARGEST_FLAG + 1)
    return result.stdout if result.ok else None


def judge_flag(verification: Verification, content: bytes | None, written: Sequence[str] = ()) -> Verdict:
    """`written` are the files that the agent changed."""
    path = verification.path or ""
    if content is None:
        return _missing(path, written)
    if len(content) > LARGEST_FLAG:
        remedy = "Write the flag alone to that file."
        return Verdict.because(Cause.FLAG_MISMATCH, f"{path} is larger than 1 MiB.", next_step=remedy)
    if flag_matches(verification, content):
        return Verdict.passing(f"{path} holds the flag.")
    found = content.decode(errors="replace").strip()
    message, remedy = _difference(verification, found)
    if verification.value:
        expected = [Evidence("Expected", reveal(verification.value.strip()))]
    else:
        wanted = parse_hash(verification.hash or "")
        expected = [
            Evidence("Expected hash", str(wanted)),
            Evidence("Hash of what was found", str(digest(found, wanted.algorithm))),
        ]
    shown = Evidence("Found", shorten(reveal(found[:1000]), 600) or "(nothing)")
    return Verdict.because(Cause.FLAG_MISMATCH, f"{path} {message}.", *expected, shown, next_step=remedy)


def _missing(path: str, written: Sequence[str]) -> Verdict:
    message = f"Nothing was written to {path}."
    if path in written or any(other.startswith(f"{path}/") for other in written):
        message, remedy = f"{path} is not a readable file.", "Write the flag there as a plain file."
    elif similar := _similar(path, written):
        message = f"Nothing was written to {path}, but {similar} was."
        remedy = "Make the instruction, the solution and verification.path name the same file."
    else:
        remedy = "Read the agent's output for why it wrote nothing there."
    return Verdict.because(Cause.FLAG_MISSING, message, next_step=remedy)


def _similar(path: str, written: Sequence[str]) -> str | None:
    names = {PurePosixPath(other).name.lower(): other for other in written}
    close = difflib.get_close_matches(PurePosixPath(path).name.lower(), names, n=1, cutoff=0.7)
    return names[close[0]] if close else None


def _difference(verification: Verification, found: str) -> tuple[str, str]:
    if not found:
        return "is empty", "The command that should have written the flag probably failed: read its output."
    if verification.hash and (mistake := _hashing_mistake(verification.hash, found)):
        return mistake
    expected = (verification.value or "").strip()
    for how, candidates in _NEAR_MISSES.items():
        if any(flag_matches(verification, candidate) for candidate in candidates(found[:65536])):
            return f"holds the flag, but {how}", "Write the flag alone, and say so in the instruction."
    if expected and expected in found:
        return "holds the flag, but with other text around it", "Write the flag alone."
    if found in expected and len(found) > len(expected) / 2:
        return "holds only part of the flag", "Write the whole flag, with its prefix and braces."
    prefix, brace, rest = found.partition("{")
    cases = (
        found.lower(),
        found.upper(),
        prefix.upper() + brace + rest.lower(),
        prefix.lower() + brace + rest,
    )
    if found.lower() == expected.lower() or any(flag_matches(verification, case) for case in cases):
        return "differs from the flag only in upper and lower case", "Flags are compared exactly."
    return "does not hold the flag", "Compare the flag in task.yaml with the one that the task serves."


def _hashing_mistake(stated: str, found: str) -> tuple[str, str] | None:
    wanted = parse_hash(stated)
    if wanted in (digest(found + ending, wanted.algorithm) for ending in ("\n", "\r\n")):
        return (
            "holds the right flag, but the hash in task.yaml was made with a trailing newline",
            f"Set the hash to {digest(found, wanted.algorithm)} (use printf, not echo, to make one).",
        )
    return None
