"""Phrases that messages share."""

import difflib
from collections.abc import Iterable
from typing import Any

from workbench.base.text import shorten


def closest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    """The known word that `word` most likely misspells."""
    by_folded = {_folded(name): name for name in known if name != word}
    found = difflib.get_close_matches(_folded(word[:100]), by_folded, n=1, cutoff=cutoff)
    return by_folded[found[0]] if found else None


def surely_meant(word: str, known: Iterable[str]) -> str | None:
    """Like `closest`, but only for a slip so small and so unambiguous that a fix may correct it unasked."""
    names = [name for name in known if name != word]
    near = [name for name in names if _folded(name) == _folded(word)]
    near = near or [name for name in names if _one_slip_apart(_folded(word), _folded(name))]
    return near[0] if len(near) == 1 else None


def _folded(word: str) -> str:
    return word.lower().replace("-", "").replace("_", "").replace(" ", "")


def _one_slip_apart(one: str, other: str) -> bool:
    """One letter added, dropped or changed, or two neighbours swapped. A digit is never a slip."""
    if min(len(one), len(other)) < 3 or abs(len(one) - len(other)) > 1:
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    is_small = max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])
    return is_small and (one + other).isalpha()


def did_you_mean(word: str, known: Iterable[str], otherwise: str = "") -> str:
    names = list(known)
    match = surely_meant(word, names) or closest(word, names)
    return f"Did you mean `{match}`?" if match else otherwise


def listed(words: Iterable[object], joiner: str = "or", limit: int = 12) -> str:
    names = [f"`{word}`" for word in words]
    if len(names) > limit:
        names[limit:] = [f"{len(names) - limit} more"]
    return f"{', '.join(names[:-1])} {joiner} {names[-1]}" if len(names) > 1 else "".join(names)


def described(value: Any, written: str = "") -> str:
    """A value as an author would speak of it: `a list`, `the number 1.0`."""
    if value is None:
        return "empty"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"the number {shorten(written or str(value), 40)}"
    if isinstance(value, str):
        return f"`{shorten(' '.join(value.split()), 40)}`" if value.strip() else "empty"
    return "a mapping" if isinstance(value, dict) else "a list"
