"""Makes text from tasks and containers safe to show."""

import re
import unicodedata
from collections.abc import Iterable

_ESCAPE_SEQUENCE = re.compile(
    r"\x1b(?:\[[0-?]*[ -/]*[@-~]|[\]PX^_][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])"
)
# Controls other than tab and newline, bidirectional overrides, and lone surrogates.
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
MASK = "••••••"


def printable(text: str) -> str:
    """Drop terminal escape sequences and replace other control characters with a visible stand-in."""
    if not _UNSAFE.search(text):
        return text
    return _UNSAFE.sub(_stand_in, _ESCAPE_SEQUENCE.sub("", text.replace("\r\n", "\n")))


def _stand_in(match: re.Match[str]) -> str:
    code = ord(match.group())
    return chr(0x2400 + code) if code < 0x20 else "\ufffd"


def reveal(text: str) -> str:
    """Spell out every invisible character, for comparing two strings by eye."""
    return "".join(
        char.encode("unicode_escape").decode() if char != " " and _is_invisible(char) else char
        for char in text
    )


def _is_invisible(char: str) -> bool:
    return unicodedata.category(char)[0] in "CZ"


def mask(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, MASK)
    return text


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def last_lines(text: str, count: int = 15, width: int = 400) -> str:
    return "\n".join(shorten(line, width) for line in text.rstrip().split("\n")[-count:])


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
