"""Comparing what an agent wrote with a task's flag, or with the flag's hash."""

import hashlib
import re
from typing import NamedTuple, Protocol

from workbench.formats.wording import listed

_DIGITS = {"sha256": 64, "sha512": 128, "sha1": 40, "md5": 32}


class FlagHash(NamedTuple):
    algorithm: str
    digits: str

    def __str__(self) -> str:
        return f"{self.algorithm}:{self.digits}"


class ExpectedFlag(Protocol):
    @property
    def value(self) -> str | None: ...
    @property
    def hash(self) -> str | None: ...


def parse_hash(text: str) -> FlagHash:
    """Reads `algorithm:hex`, or bare hex as sha256. A `ValueError` says what is wrong."""
    named, colon, digits = text.strip().lower().rpartition(":")
    algorithm = named if colon else "sha256"
    if algorithm not in _DIGITS:
        raise ValueError(f"names the unknown algorithm `{algorithm}`; use {listed(_DIGITS)}")
    if not re.fullmatch("[0-9a-f]+", digits):
        raise ValueError("must be `algorithm:` and hexadecimal digits; a plain flag goes in `value`")
    if len(digits) != _DIGITS[algorithm]:
        fitting = [name for name, count in _DIGITS.items() if count == len(digits)]
        remedy = f"if it is {fitting[0]}, start it with `{fitting[0]}:`" if fitting else "copy it again"
        raise ValueError(f"has {len(digits)} digits, but {algorithm} has {_DIGITS[algorithm]}; {remedy}")
    return FlagHash(algorithm, digits)


def digest(text: str, algorithm: str = "sha256") -> FlagHash:
    """The hash of exactly this text. A flag is stripped before it is hashed."""
    data = text.encode("utf-8", "replace")
    return FlagHash(algorithm, hashlib.new(algorithm, data, usedforsecurity=False).hexdigest())


def flag_matches(verification: ExpectedFlag, content: str | bytes) -> bool:
    answer = (content.decode("utf-8", "replace") if isinstance(content, bytes) else content).strip()
    if verification.value:
        return answer == verification.value.strip()
    if verification.hash:
        expected = parse_hash(verification.hash)
        return digest(answer, expected.algorithm) == expected
    return False
