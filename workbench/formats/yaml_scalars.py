"""What an unquoted YAML value means: here (YAML 1.2), and to tools that read YAML 1.1."""

import json
import re
from typing import Any

_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
# A longer run of digits is no number that anyone means, and Python refuses to convert the longest.
_INTEGER = re.compile(r"[-+]?[0-9]{1,200}")
_BASED = re.compile(r"0o[0-7]{1,200}|0x[0-9a-fA-F]{1,200}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+\.[0-9]*|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
# Numbers only to YAML 1.2. They are flags and digests more often than not, and the vendor's tool reads text.
_ONLY_LOOKS_NUMERIC = re.compile(r"0[0-7]*[89][0-9]*|[0-9]+[eE][0-9]+")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")

_OLD_TRUE = frozenset(("yes", "Yes", "YES", "on", "On", "ON"))
_OLD_FALSE = frozenset(("no", "No", "NO", "off", "Off", "OFF"))
_OLD_OCTAL = re.compile(r"[-+]?0[0-7]{1,200}")
_OLD_BASE_60 = re.compile(r"[1-9][0-9]{0,20}(:[0-5]?[0-9]){1,8}")
_OLD_NUMBER = re.compile(r"[-+]?([0-9]+_[0-9_]*(\.[0-9_]*)?|0b[01_]+)")
_OLD_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{4}-\d\d?-\d\d?[Tt ]+\d\d?:\d\d:\d\d(\.\d*)? *(Z|[-+][\d:]+)?")
_SAFE_UNQUOTED = re.compile(r"[A-Za-z_/][\w./@-]*(:[\w./@-]+)*", re.ASCII)


def plain_value(text: str) -> Any:
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "0123456789+-." or _ONLY_LOOKS_NUMERIC.fullmatch(text):
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _BASED.fullmatch(text):
        return int(text, 0)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _FLOAT.fullmatch(text) else text


def yaml11_reading(text: str) -> str | None:
    """What YAML 1.1 makes of this unquoted text, in words, if that is not what `plain_value` makes of it."""
    if text in _OLD_TRUE or text in _OLD_FALSE:
        return "true" if text in _OLD_TRUE else "false"
    if _OLD_OCTAL.fullmatch(text) and int(text, 8) != int(text):
        return f"the octal number {int(text, 8)}"
    if _OLD_BASE_60.fullmatch(text):
        digits = reversed(text.split(":"))
        return f"the base-60 number {sum(int(digit) * 60**place for place, digit in enumerate(digits))}"
    if _OLD_NUMBER.fullmatch(text):
        return "a number"
    return "a date" if _OLD_DATE.fullmatch(text) else None


def quoted(text: str) -> str:
    written = json.dumps(text, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in written)


def as_yaml(text: str) -> str:
    """`text` written so that every YAML version reads it as that text, in a block or in brackets."""
    is_safe = _SAFE_UNQUOTED.fullmatch(text) and plain_value(text) == text and not yaml11_reading(text)
    return text if is_safe else quoted(text)
