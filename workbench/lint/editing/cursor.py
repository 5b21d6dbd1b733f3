"""Where a cursor is in a YAML file. It goes by indentation, because half-typed text rarely parses."""

import re
from dataclasses import dataclass

from workbench.formats.source import Span
from workbench.formats.yaml_nodes import Keys

_LINE = re.compile(
    r"""(?P<indent> *)(?P<dashes>(?:-(?: +|$))*)"""
    r"""(?:["']?(?P<key>[^\s:#"'\[{][^:#"']*)["']?:(?: +|$))?(?P<value>.*)"""
)
_BLOCK_TEXT = re.compile(r"(?:[&!]\S+ +)*[|>][-+\d]*\s*(#.*)?")
_IN_BRACKETS = re.compile(r""""[^"]*"|'[^']*'|([\w.-]+): |[][{},]""")
_WORD = re.compile(r"[\w./-]*")


@dataclass(frozen=True)
class Cursor:
    keys: Keys  # of the value at the cursor, or of the mapping whose key it is in; 0 stands for any list item
    word: Span
    starts_entry: bool = False  # a key could be typed here
    has_colon: bool = False  # the word is already followed by one
    in_prose: bool = False  # in block text, in a comment, or after other words of a value
    siblings: frozenset[str] = frozenset()


def locate(text: str, offset: int) -> Cursor:
    line_start = text.rfind("\n", 0, offset) + 1
    before = text[line_start:offset]
    typed = _word_length(before[::-1])
    word = Span(offset - typed, offset + _word_length(text[offset : offset + 200]))
    line = _parse(before)
    above = text[:line_start].split("\n")[:-1]
    keys, in_text = _parents(above, line)
    if in_text or re.search(r"(^|\s)#", before):
        return Cursor(keys, word, in_prose=True)
    keys += (0,) * line["dashes"].count("-") + ((line["key"].strip(),) if line["key"] else ())
    has_colon = bool(re.match(r"""["']?:(\s|$)""", text[word.end : word.end + 3]))
    lead = line["value"][: len(line["value"]) - typed]
    if lead.startswith(("[", "{")) and not lead.startswith("{{"):
        inner, is_key = _inside_brackets(lead)
        return Cursor(keys + inner, word, is_key, has_colon)
    if line["key"] or lead.strip("\"'"):
        return Cursor(keys, word, in_prose=bool(lead.strip("\"'")))
    below = text[offset:].split("\n")[1:]
    column = line.end("dashes")
    neighbours = _keys_at(below, column, upwards=False)
    neighbours += [] if line["dashes"] else _keys_at(above[::-1], column, upwards=True)
    return Cursor(keys, word, True, has_colon, siblings=frozenset(neighbours))


def indent_after(text: str, offset: int, *, is_yaml: bool = True) -> str:
    """The indentation for a line that Enter starts at `offset`."""
    line_start = text.rfind("\n", 0, offset) + 1
    before = text[line_start:offset]
    own = before[: len(before) - len(before.lstrip(" \t"))]
    if not is_yaml:
        opens = re.search(r"(\b(then|do|else)|[:{(\[])\s*$", before) and not before.lstrip().startswith("#")
        return own + (
            ("\t" if "\t" in own else "    " if before.rstrip()[-1] == ":" else "  ") if opens else ""
        )
    line = _parse(before)
    if _parents(text[:line_start].split("\n")[:-1], line)[1]:
        return own
    value = re.sub(r"(^|\s)#.*|^&\S+\s*$", "", line["value"]).strip()
    if _BLOCK_TEXT.fullmatch(value) or (line["key"] and not value):
        return " " * (line.end("dashes") + (2 if line["key"] else 0))
    return " " * line.end("dashes") if line["key"] else own


def _word_length(text: str) -> int:
    found = _WORD.match(text)
    return found.end() if found else 0


def _parse(line: str) -> re.Match[str]:
    found = _LINE.match(line)
    assert found is not None  # every part of the pattern is optional
    return found


def _parents(above: list[str], line: re.Match[str]) -> tuple[Keys, bool]:
    """The keys that lead to `line`, and whether it is part of block text."""
    keys: Keys = ()
    in_text = False
    indent, is_item = line.end("indent"), bool(line["dashes"])
    for text in reversed(above):
        if not indent and not is_item:
            break
        if text.lstrip()[:1] in ("", "#"):
            continue
        parent = _parse(text)
        column = parent.end("dashes")
        # A list may sit at the same indentation as its key.
        opens = bool(parent["key"]) and (
            column < indent or (column == indent and is_item and not parent["value"])
        )
        if not opens and not (parent["dashes"] and parent.end("indent") < indent):
            continue
        if _BLOCK_TEXT.fullmatch(parent["value"]) and (opens or not parent["key"]):
            keys, in_text = (), True
        items = (0,) * text.count("-", 0, min(column, indent))
        keys = (*items, *((parent["key"].strip(),) if opens else ()), *keys)
        indent, is_item = parent.end("indent"), bool(parent["dashes"])
    return keys, in_text


def _keys_at(lines: list[str], column: int, *, upwards: bool) -> list[str]:
    """The keys of the same mapping, in lines that lead away from the cursor."""
    found = []
    for line in (_parse(text) for text in lines if text.lstrip()[:1] not in ("", "#")):
        is_last = line.end("indent") < column
        if line["key"] and line.end("dashes") == column and (upwards or not is_last):
            found.append(line["key"].strip())
        if is_last:
            break
    return found


def _inside_brackets(lead: str) -> tuple[Keys, bool]:
    """The keys within `[...]` and `{...}` that are still open, and whether a key comes next."""
    opened: list[str | int | None] = []
    for token in _IN_BRACKETS.finditer(lead):
        if token.group() in "[{":
            opened.append(0 if token.group() == "[" else None)
        elif token.group() in "]}":
            del opened[-1:]
        elif opened and opened[-1] != 0 and (token[1] or token.group() == ","):
            opened[-1] = token[1]
    return tuple(key for key in opened if key is not None), opened[-1:] == [None]
