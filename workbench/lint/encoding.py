"""What to say about a file that is not saved as UTF-8."""

import re

from workbench.formats.source import Fix, Problem, Source, Span


def encoding_problems(source: Source) -> list[Problem]:
    saved = source.saved
    if saved.encoding == "utf-8":
        return []
    span, remedy = source.line_span(1), "Save it as UTF-8; other tools refuse it as it is."
    message = f"The file is saved as {saved.encoding_name}."
    if saved.is_guess and (foreign := re.search(r"[^\x00-\x7f]+", source.text)):
        span = Span(*foreign.span())
        message = f"The file is not UTF-8, and was read as {saved.encoding_name}."
        remedy = f"If `{foreign.group()[:20]}` is not what you wrote, save it as UTF-8 from your own editor."
        if stray := _stray_bytes(source):
            span, message = (
                stray,
                f"The file is UTF-8 but for this, so all of it was read as {saved.encoding_name}.",
            )
            remedy = "Type this character again in an editor that saves UTF-8."
        if stray or not _reads_as_western(source.text):
            return [Problem("text-encoding", span, message, remedy, is_error=False)]
    fix = Fix("Save as UTF-8", source.path, to_utf8=True)
    return [Problem("text-encoding", span, message, remedy, fix, is_error=False)]


def _stray_bytes(source: Source) -> Span | None:
    """The first that are not UTF-8, if most of the file's accents are. One character stands for one byte."""
    data = source.text.encode(source.saved.encoding, "replace")
    lenient = data.decode(errors="replace")
    broken = lenient.count("\ufffd")
    if not 0 < broken <= len(re.findall(r"[^\x00-\x7f]", lenient)) / 2:
        return None
    start = len(lenient.partition("\ufffd")[0].encode())
    return Span(start, start + 1)


def _reads_as_western(text: str) -> bool:
    """Another alphabet, or partly UTF-8 text, shows as runs of accents. Converting would keep the garble."""
    return not re.search(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]|[\x80-\x9f]|[A-Za-z][³¹¿£¥ªº][a-z]", text)
