"""Control characters in a file: kept as they are, and shown as something harmless."""

import re

# TextArea would turn these into line ends, so private characters stand in for them while they are in it.
_BREAKS = "\x0b\x0c\x1c\x1d\x1e\x85\u2028\u2029"
_STAND_INS = "".join(chr(0x10FFF0 + index) for index in range(len(_BREAKS)))
_HIDDEN = re.compile(f"[\x00-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069{_STAND_INS}]")


def visible(line: str) -> str:
    """One stand-in for each control character, so that the columns stay true."""
    return _HIDDEN.sub(lambda found: _stand_in(found[0]), line)


def _stand_in(character: str) -> str:
    code = ord(unshielded(character))
    return chr(0x2400 + code) if code < 0x20 else "\ufffd"


def shielded(text: str) -> str:
    return _swapped(text, _BREAKS, _STAND_INS)


def unshielded(text: str) -> str:
    return _swapped(text, _STAND_INS, _BREAKS)


def _swapped(text: str, old: str, new: str) -> str:
    for one, other in zip(old, new, strict=True):
        text = text.replace(one, other)
    return text
