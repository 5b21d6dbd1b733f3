"""A YAML parser's complaint, restated as what the author did and what to do about it."""

import re

from workbench.formats.source import Edit, Problem, Source, Span
from workbench.formats.yaml_scalars import quoted

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_CONFLICT = re.compile(r"^<{7} .*", re.M)
_ENTRY = re.compile(r" *(?:- +)*(?:[\w.-]+: +|- +)(?P<value>\S(?:.*\S)?)")
_INDENT = re.compile(r"[ \t]*")
_PASTED_SPACE = re.compile(r"^ *(?:[\w.-]+:|-)?(\xa0[ \xa0]*)", re.M)
_FENCE = re.compile(r"^```.*", re.M)
_NEEDS_QUOTES = "Put the value in quotes, or under `|` on its own lines."


def syntax_problem(source: Source, within: Span, error: Exception) -> Problem:
    if control := _CONTROL.search(source.text, *within):
        message = f"The control character U+{ord(control.group()):04X} is not allowed in YAML."
        return _problem(Span(*control.span()), message, "Delete it. Is this a text file?")
    if conflict := _CONFLICT.search(source.text, *within):
        return _problem(Span(*conflict.span()), "A merge conflict is unresolved.", "Keep one side of it.")
    if fence := _FENCE.search(source.text, *within):
        return _problem(
            Span(*fence.span()), "This is a Markdown code fence, not YAML.", "Delete both fences."
        )
    last = max(within.start, within.start + len(source.slice(within).rstrip()) - 1)
    at, opened = (
        min(within.start + mark.index, last) if (mark := getattr(error, name, None)) else within.start
        for name in ("problem_mark", "context_mark")
    )
    if (mark := getattr(error, "problem_mark", None)) and source.text.startswith(
        "\t", within.start + mark.index
    ):
        at = within.start + mark.index  # it may be in the white space that ends the file
    complaint = f"{getattr(error, 'context', '')}: {getattr(error, 'problem', '')}"
    return (
        _bad_indent_character(source, at)
        or _unclosed(source, complaint, at, opened)
        or _unquoted(source, complaint, at)
        or _misplaced(source, complaint, at, opened)
    )


def _problem(span: Span, message: str, remedy: str) -> Problem:
    return Problem("yaml-syntax", span, message, remedy)


def _rest_of_line(source: Source, offset: int) -> Span:
    return Span(offset, source.line_at(offset).end)


def _bad_indent_character(source: Source, at: int) -> Problem | None:
    line = source.line_at(at)
    indent = _INDENT.match(source.text, *line)
    if indent and "\t" in indent.group():
        return _problem(Span(*indent.span()), "This line is indented with a tab.", "Indent with spaces.")
    if indent := _PASTED_SPACE.search(source.text, source.line_at(line.start - 1).start, line.end):
        message = "This line has no-break spaces, as text pasted from a web page often does."
        return _problem(Span(*indent.span(1)), message, "Type ordinary spaces instead.")
    if source.text[at : at + 1] == "\t":
        return _problem(Span(at, at + 1), "YAML does not allow a tab here.", "Use a space.")
    return None


def _unclosed(source: Source, complaint: str, at: int, opened: int) -> Problem | None:
    if "escape" in complaint:
        start = max(source.text.rfind("\\", 0, at + 1), 0)
        message = f"`{source.text[start : start + 2].strip()}` is not a valid escape inside double quotes."
        return _problem(Span(start, start + 2), message, "Double the backslash, or use single quotes.")
    if "quoted scalar" in complaint:
        return _problem(_rest_of_line(source, opened), "This quote is never closed.", "Close it.")
    if "flow" not in complaint:
        return None
    if "flow node" in complaint:
        opened = max(0, *(source.text.rfind(bracket, 0, at + 1) for bracket in "[{"))
    if source.text.startswith("{{", opened):
        return _starts_with_braces(source, opened)
    closer = "}" if source.text[opened : opened + 1] == "{" else "]"
    message = f"This bracket lacks its `{closer}`, or a comma or quotes are missing inside it."
    remedy = "Close it, separate its items with commas, and quote those that hold any of `{}[],#`."
    return _problem(_rest_of_line(source, opened), message, remedy)


def _starts_with_braces(source: Source, start: int) -> Problem:
    span = _rest_of_line(source, start)
    return _needs_quotes(source, span, "YAML reads a value that starts with `{{` as a mapping.")


def _needs_quotes(source: Source, span: Span, message: str) -> Problem:
    """Quoting is offered only where the value surely is the rest of this one line."""
    line, value = source.line_at(span.start), source.slice(span).rstrip()
    entry = _ENTRY.match(source.text, *line)
    following = source.text[line.end :].lstrip("\n").split("\n", 1)[0]
    continues = _indent(following) > _indent(source.slice(line))
    if not entry or entry.start("value") != span.start or continues or " #" in value:
        return _problem(span, message, _NEEDS_QUOTES)
    fix = source.fix("Quote the value", Edit(span.start, span.start + len(value), quoted(value)))
    return Problem("yaml-syntax", span, message, _NEEDS_QUOTES, fix)


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def _unquoted(source: Source, complaint: str, at: int) -> Problem | None:
    entry = _ENTRY.match(source.text, *source.line_at(at))
    if not entry or at < entry.start("value"):
        return None
    value, span = entry["value"], Span(*entry.span("value"))
    if value.startswith("{{"):
        return _starts_with_braces(source, span.start)
    if value[0] in "|>":
        return _problem(span, f"Text cannot follow `{value[0]}` on its line.", "Move it to the next line.")
    if value[0] in "\"'":
        remedy = "Quote the whole value, with the other kind of quote around any quotes inside it."
        return _problem(_rest_of_line(source, at), "Text follows the closing quote.", remedy)
    if "mapping values" in complaint:
        return _problem(Span(at, at + 1), "A colon inside an unquoted value starts a new key.", _NEEDS_QUOTES)
    if value[0] in "@`%":
        return _needs_quotes(source, span, f"An unquoted value cannot start with {value[0]}.")
    return _problem(span, f"YAML gives `{value[0]}` a meaning at the start of a value.", _NEEDS_QUOTES)


def _misplaced(source: Source, complaint: str, at: int, opened: int) -> Problem:
    if "simple key" in complaint:
        remedy = "Write `key: value` with a space after the colon, or indent the line to continue the text."
        return _problem(_rest_of_line(source, opened), "This line is not a `key: value` pair.", remedy)
    line = source.line_at(at)
    span = Span(line.start + _indent(source.slice(line)), line.end)
    if "mapping values" in complaint:
        above = source.line_at(len(source.text[: line.start].rstrip()))
        if line.start and re.match(r" *[\w.-]+(:\S.*)?$", source.slice(above)):
            span = Span(above.start + _indent(source.slice(above)), above.end)
            return _problem(span, "This key lacks its colon, or the space after it.", "Write `key: value`.")
        message = "This key is indented under a line that already has a value."
        return _problem(span, message, "Line it up with its neighbours. If it is text, put `|` above it.")
    if "block" in complaint or "document start" in complaint:
        message = "This line does not line up with the keys or list items around it."
        return _problem(span, message, "Indent it exactly as far as its neighbours.")
    return _problem(_rest_of_line(source, at), "YAML cannot be read from here on.", _NEEDS_QUOTES)
