"""Reads a JSON Lines file quickly, and works out positions only for the lines that need them."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any, NoReturn

from workbench.formats.source import Problem, Source, Span
from workbench.formats.wording import described
from workbench.formats.yaml_loader import MAX_DEPTH
from workbench.formats.yaml_nodes import Node

MAX_ROW_BYTES = 16 << 20
_ONE_PER_LINE = "Each line holds one whole JSON object, with text in double quotes."
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')
_PUNCTUATION = re.compile(r"[ \t,:]*")
_SLIPS = {
    ("#", "//", "/*"): "JSON has no comments",
    ("```",): "This is a Markdown code fence, not JSON",
    ("'", "\u201c", "\u201d"): "JSON takes only straight double quotes",
    ("True", "False", "None"): "JSON writes true, false and null in lower case",
}
_COMPLAINTS = {
    "Expecting value": "A value is missing here",
    "Expecting property name": "A key in double quotes is missing here",
    "Expecting ','": "A comma or a closing bracket is missing here",
    "Expecting ':'": "A colon is missing here",
    "Illegal trailing comma": "A comma may not come last",
    "Unterminated string": "This text has no closing quote",
    "Invalid control character": "Text may not hold a raw tab or control character",
    "Invalid \\": "JSON has no such escape; a backslash itself is written twice",
    "Extra data": "The line goes on after its object",
}


class _RepeatedKeyError(Exception):
    pass


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"JSON has no {name}")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKeyError
    return mapping


_STRICT = json.JSONDecoder(parse_constant=_refuse_constant, object_pairs_hook=_unique)
_PLAIN = json.JSONDecoder(parse_constant=_refuse_constant)


def filled_lines(source: Source, within: Span | None = None) -> Iterator[tuple[int, Span]]:
    """Each line that is not blank, with its number. Files that were joined carry a mark at each seam."""
    text, number = source.text, 1
    start, stop = within or (0, len(text))
    while start < stop:
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        line = text[start:end]
        if content := line.lstrip("\ufeff").strip():
            first = start + line.index(content[0])
            yield number, Span(first, first + len(content))
        start, number = end + 1, number + 1


def whole_file_problem(source: Source) -> Problem | None:
    """A file saved as one JSON document would otherwise draw a complaint for every line."""
    for _, span in filled_lines(source):
        first = source.slice(span)
        if first == "{" or re.match(r"\[\s*(\{|$)", first):
            kind = "spreads an object over several lines" if first == "{" else "is a JSON array"
            remedy = f"Put one object on each line; `jq -c '{'.' if first == '{' else '.[]'}'` converts it."
            message = f"The file {kind}, and rows are JSON Lines."
            return Problem("json-syntax", Span(span.start, span.start + 1), message, remedy)
        break
    return None


def read_object(source: Source, span: Span) -> dict[str, Any] | Problem:
    line, head = source.slice(span), Span(span.start, span.start + 1)
    if len(line) > MAX_ROW_BYTES // 4 and len(line.encode(errors="replace")) > MAX_ROW_BYTES:
        return Problem("too-large", head, "The row is larger than 16 MiB.", "Move bulky data into an asset.")
    if line.count("[") + line.count("{") > MAX_DEPTH and _is_too_deep(line):
        return Problem("too-large", head, f"Nesting is deeper than {MAX_DEPTH} levels.", "Flatten it.")
    try:
        try:
            value = _STRICT.decode(line)
        except _RepeatedKeyError:
            _PLAIN.decode(line)
            return _repeated_key(source, span)
    except json.JSONDecodeError as error:
        at = span.start + min(error.pos, len(line) - 1)
        return Problem("json-syntax", Span(at, at + 1), f"{_complaint(line, error)}.", _ONE_PER_LINE)
    except ValueError as error:
        message = str(error) if str(error).startswith("JSON") else "A number has too many digits"
        return Problem("json-syntax", head, f"{message}.", "Write it as text, in double quotes.")
    if isinstance(value, dict):
        return value
    return Problem(
        "invalid-value", span, f"A row must be an object, but is {described(value)}.", _ONE_PER_LINE
    )


def _complaint(line: str, error: json.JSONDecodeError) -> str:
    before, rest = line[: error.pos].rstrip(), line[error.pos :]
    if not rest:
        return "The line ends before its object does"
    if before.endswith(",") and rest[0] in "]}":
        return "A comma may not come last"
    slips = (ours for start, ours in _SLIPS.items() if rest.startswith(start))
    known = (ours for theirs, ours in _COMPLAINTS.items() if error.msg.startswith(theirs))
    return next(itertools.chain(slips, known), error.msg)


def _is_too_deep(line: str) -> bool:
    depth = 0
    for match in _STRING_OR_BRACKET.finditer(line):
        depth += (match[0] in "[{") - (match[0] in "]}")
        if depth > MAX_DEPTH:
            return True
    return False


def _repeated_key(source: Source, span: Span) -> Problem:
    repeats: list[Node] = []
    _node(source.text, span.start, repeats)
    message = f"`{repeats[0].value}` is set twice in this object."
    return Problem("duplicate-key", repeats[0].span, message, "Keep one of the two.")


def locate(source: Source, span: Span) -> Node:
    """The positions of everything in a line that `read_object` has accepted."""
    return _node(source.text, span.start, [])


def _node(text: str, start: int, repeats: list[Node]) -> Node:
    if text[start] not in "[{":
        value, end = _PLAIN.raw_decode(text, start)
        is_text = isinstance(value, str)
        return Node(value, Span(start, end), '"' if is_text else "", value if is_text else text[start:end])
    children: list[Node] = []
    at = start + 1
    while text[at := _after_punctuation(text, at)] not in "]}":
        children.append(_node(text, at, repeats))
        at = children[-1].span.end
    node = Node(None, Span(start, at + 1), text[start])
    if text[start] == "[":
        node.items, node.value = children, [child.value for child in children]
        return node
    for key, child in zip(children[::2], children[1::2], strict=True):
        if key.value in node.entries:
            repeats.append(key)
        child.key, node.entries[key.value] = key, child
    node.value = {name: child.value for name, child in node.entries.items()}
    return node


def _after_punctuation(text: str, at: int) -> int:
    match = _PUNCTUATION.match(text, at)
    return match.end() if match else at
