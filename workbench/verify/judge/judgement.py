"""Reads the verdict in the judge's last message. Models write loose XML, so no XML parser is used."""

import html
import re
from dataclasses import dataclass

_ELEMENT = re.compile(r"<judge?ment\b[^<>]*>(.*?)(?:</judge?ment\s*>|\Z)", re.DOTALL | re.IGNORECASE)
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Judgement:
    passing: bool
    reason: str
    score: float | None


def read_judgement(message: str) -> Judgement | None:
    """None unless the message gives a reason and decides one way only."""
    elements = _ELEMENT.findall(message)
    said = [text.lower().strip("\"'*.") for element in elements for text in _children(element, "passing")]
    decisions = {_BOOLEANS[word] for word in said if word in _BOOLEANS}
    reasons = [text for element in elements for text in _children(element, "reason") if text]
    if len(decisions) != 1 or not reasons:
        return None
    score = re.fullmatch(r"-?\d*\.?\d+", "".join(_children(elements[-1], "score")[-1:]))
    return Judgement(decisions.pop(), reasons[-1], float(score[0]) if score else None)


def _children(element: str, tag: str) -> list[str]:
    texts = re.findall(rf"<{tag}\s*>(.*?)</{tag}\s*>", element, re.DOTALL | re.IGNORECASE)
    return [
        html.unescape(text.strip().removeprefix("<![CDATA[").removesuffix("]]>")).strip() for text in texts
    ]
